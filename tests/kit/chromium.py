"""A user at a real Chromium, which blocks third-party cookies."""

import contextlib
import shutil

from playwright.sync_api import Error, sync_playwright

from tests.kit.browser import PASSWORD, Browser
from tests.kit.servers import wait_until

_ARGUMENTS = [
    "--test-third-party-cookie-phaseout",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*, EXCLUDE localhost",
]


def executable():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)


@contextlib.contextmanager
def launched():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable(), args=_ARGUMENTS)


class Window:
    def __init__(self, chromium, ca=True, **options):
        self._ca = ca
        self.context = chromium.new_context(ignore_https_errors=True, **options)
        self.page = self.context.new_page()
        self.script_errors = []
        self.context.on("console", self._note)
        self.context.on("weberror", lambda error: self.script_errors.append(str(error.error)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.close()

    @property
    def heading(self):
        return self.page.locator("h1").inner_text()

    def copy(self):
        """A plain HTTP client with this window's cookies as they are now."""
        browser = Browser(self._ca)
        for cookie in self.context.cookies():
            browser.http.cookies.set(cookie["name"], cookie["value"], domain=cookie["domain"])
        return browser

    def adopts(self, browser):
        """Take over the cookies of a plain client, which signs in to many apps much faster."""
        self.context.add_cookies(
            [
                {
                    "name": c.name,
                    "value": c.value,
                    "domain": c.domain,
                    "path": "/",
                    "sameSite": "Lax",
                }
                for c in browser.http.cookies
            ]
        )
        return browser

    def until(self, condition, timeout=30):
        """Wait, letting the browser work. A page that is being replaced cannot be asked."""

        def attempt():
            with contextlib.suppress(Error):
                return condition()

        return wait_until(attempt, timeout, lambda s: self.page.wait_for_timeout(s * 1000))

    def open(self, url):
        self.page.goto(url, wait_until="commit")

    def sign_in(self, username="alice", password=PASSWORD):
        self.page.fill("[name=username]", username)
        self.page.fill("[name=password]", password)
        self.page.click("button")

    def signs_in_to(self, *apps):
        for app in apps:
            self.open(app.protected_url)
            if app is apps[0]:
                self.sign_in()
            self.until(lambda app=app: app.is_signed_in(self.copy()))
            self.page.wait_for_url(app.protected_url)
        return self.copy()

    def signs_out_at(self, idp):
        self.page.goto(f"{idp.url}/idp/logout")
        self.page.click("[value=all]", no_wait_after=True)

    def states(self):
        script = "rows => rows.map(row => [row.dataset.app, row.dataset.state])"
        return dict(self.page.eval_on_selector_all("[data-app]", script))

    def waits_for_the_outcome(self, timeout=30):
        at_rest = "[data-role=status]:not([data-visits-due], [data-away])"
        return self.until(lambda: self.page.locator(at_rest).count() and self.states(), timeout)

    def _note(self, message):
        if "Content Security Policy" in message.text:
            self.script_errors.append(message.text)

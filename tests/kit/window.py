"""What a user does at a real browser, whichever it is."""

import contextlib
import json
import time

from tests.kit.browser import Browser
from tests.kit.servers import wait_until

# Every header by which an app keeps other sites' pages away from its own.
ISOLATED = {
    "X-Frame-Options": "DENY",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_IS_PARSED = "document.readyState !== 'loading'"


class BaseWindow:
    """A kind of browser adds `open`, `click`, `evaluate`, `cookies`, `add_cookie` and the like.

    Only `click` counts as a gesture, so that the pop-up blocker judges as it would for a user.
    """

    # What the driver raises for a page that is being replaced.
    Error: type[Exception]
    ca = True

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def pause(self, seconds):
        time.sleep(seconds)

    def until(self, condition, timeout=30):
        """Wait, letting the browser work. A page that is being replaced cannot be asked."""

        def attempt():
            with contextlib.suppress(self.Error):
                return condition()

        return wait_until(attempt, timeout, self.pause)

    def copy(self):
        """A plain HTTP client with this window's cookies as they are now."""
        browser = Browser(self.ca)
        for name, value, domain in self.cookies():
            browser.http.cookies.set(name, value, domain=domain)
        return browser

    def adopts(self, browser):
        """Take over the cookies of a plain client, which signs in to many apps much faster."""
        for cookie in browser.http.cookies:
            self.add_cookie(cookie.name, cookie.value, cookie.domain)
        return browser

    @property
    def url(self):
        return self.evaluate("location.href")

    def shows(self, selector):
        found = f"document.querySelector({json.dumps(selector)}) !== null"
        return self.evaluate(f"{_IS_PARSED} && {found}")

    def states(self):
        rows = f"({_IS_PARSED} ? [...document.querySelectorAll('[data-app]')] : [])"
        return dict(self.evaluate(f"{rows}.map(row => [row.dataset.app, row.dataset.state])"))

    def signs_out_from(self, app):
        self.open(f"{app.url}/")
        self.click("[href='/logout']")

    def signs_out_at(self, idp):
        self.open(f"{idp.url}/idp/logout")
        self.click("[value=all]")

    def waits_for_the_outcome(self, timeout=30):
        at_rest = "[data-role=status]:not([data-visits-due], [data-away])"
        return self.until(lambda: self.shows(at_rest) and self.states(), timeout)

"""What a user waits for, from the click at one app until all are out and it has its answer."""

import contextlib
import time

import msgspec

from benchmarks.clients import expect
from benchmarks.servers import Contender, Lastcall, SimpleSamlPhp, bare_lab
from tests.kit import chromium
from tests.kit.browser import PASSWORD, Browser
from tests.kit.saml_app import SamlApp

APPS = 10
LATENCY_MS = 50
DELAY = 0.1
ALL_BY_BROWSER, SIX_BY_SOAP = "All ten need the browser", "Six also take SOAP"
# For each site, how many of its apps take SOAP.
SITES = {ALL_BY_BROWSER: 0, SIX_BY_SOAP: 6}
# Longer than a rehearsal is shared for, so that every logout makes its own.
REST = 0.5


class Wait(msgspec.Struct):
    """Each list has an entry for each logout."""

    ms: list[float] = []
    # Each redirect counts as a request.
    requests: list[int] = []
    pages: list[int] = []
    # Chromium breaks a chain off after 20 redirects, shows an error, and soon reloads by itself.
    on_error_page_ms: list[float] = []

    @property
    def ms_without_error_page(self) -> list[float]:
        return [each - lost for each, lost in zip(self.ms, self.on_error_page_ms, strict=True)]


class TimedApp(SamlApp):
    """It takes DELAY over a LogoutRequest, its own work included, and times its answer."""

    answered_at = 0.0

    def _serve(self, request):
        arrived_at = time.time()
        if "SAMLResponse" in request.args:
            self.answered_at = arrived_at
        response = super()._serve(request)
        if "SAMLRequest" in request.args or request.path == "/soap":
            time.sleep(max(arrived_at + DELAY - time.time(), 0))
        return response


def time_logouts(lastcall: Lastcall, rounds: int) -> dict[str, dict[str, Wait]]:
    """By site, and then by contender."""
    with contextlib.ExitStack() as stack:
        browser = stack.enter_context(chromium.launched())
        peer = SimpleSamlPhp(stack, bare_lab(stack))
        users = {}
        for contender in (lastcall, peer):
            sites = {site: start_apps(stack, contender, soap) for site, soap in SITES.items()}
            contender.trust([app.metadata() for apps in sites.values() for app in apps])
            window = stack.enter_context(chromium.Window(browser))
            users[contender] = User(window, contender), sites

        waits = {site: {contender.name: Wait() for contender in users} for site in SITES}
        order = [(site, contender) for site in SITES for contender in users]
        for number in range(rounds + 1):  # The first is to warm up, and fills the browser's cache.
            for site, contender in order:
                user, sites = users[contender]
                user.log_out(sites[site], waits[site][contender.name] if number else Wait())
            order.reverse()
        return waits


def start_apps(stack: contextlib.ExitStack, idp: Contender, with_soap: int) -> list[TimedApp]:
    apps = []
    for number in range(APPS):
        slo = ("redirect", "soap") if number >= APPS - with_soap else ("redirect",)
        options = {"slo": slo, "can_decrypt": False}
        app = TimedApp(f"app{number}", f"127.0.5.{number + 1}", idp.metadata, **options)
        apps.append(stack.enter_context(contextlib.closing(app)))
    return apps


class User:
    def __init__(self, window: chromium.Window, idp: Contender) -> None:
        self._window, self._idp = window, idp
        self._requests: list[float] = []
        self._broken_off: list[float] = []
        self._pages = 0
        devtools = window.devtools
        devtools.on("Network.requestWillBeSent", self._note_request)
        devtools.on("Network.loadingFailed", self._note_failure)
        devtools.on("Page.frameNavigated", self._note_page)
        devtools.send("Page.enable")
        devtools.send("Network.enable")
        unlimited = {"offline": False, "downloadThroughput": -1, "uploadThroughput": -1}
        devtools.send("Network.emulateNetworkConditions", unlimited | {"latency": LATENCY_MS})

    def log_out(self, apps: list[TimedApp], wait: Wait) -> None:
        window, first, name = self._window, apps[0], self._idp.name
        window.context.clear_cookies()
        before = window.adopts(self._signed_in(apps))
        window.page.goto(first.protected_url)
        window.pause(REST)
        first.logout_responses.clear()
        self._requests, self._broken_off, self._pages = [], [], 0

        started = window.evaluate("document.querySelector('a').click(), Date.now()") / 1000
        while not first.logout_responses and time.time() < started + 60:
            window.pause(0.1)

        expect(first.logout_responses, f"{name} never answered the app that began the logout.")
        wait.ms.append(1000 * (first.answered_at - started))
        window.page.wait_for_url(f"{first.url}/")
        wait.requests.append(len(self._requests))
        wait.on_error_page_ms.append(1000 * sum(map(self._time_lost, self._broken_off)))
        wait.pages.append(self._pages)
        (answer,) = first.logout_responses
        # The reload repeats a visit, and that app then knows of no such session.
        is_whole = answer.substatus is None or self._broken_off
        expect(answer.status == "Success" and is_whole, f"{name} gave no plain Success.")
        expect(not any(app.is_signed_in(before) for app in apps), f"{name} left an app signed in.")
        expect(not any(app.problems for app in apps), f"An app found fault with {name}.")
        expect(before.open(first.protected_url).asks_for_password, "The old cookies still sign in.")

    def _signed_in(self, apps: list[TimedApp]) -> Browser:
        client = Browser()
        client.open(apps[0].protected_url)
        client.submit("//form[.//input[@name='password']]", username="user0", password=PASSWORD)
        return client.signs_in_to(*apps)

    def _note_request(self, event: dict) -> None:
        if event.get("type") == "Document":
            self._requests.append(event["timestamp"])

    def _note_failure(self, event: dict) -> None:
        if event["errorText"] == "net::ERR_TOO_MANY_REDIRECTS":
            self._broken_off.append(event["timestamp"])

    def _time_lost(self, failed_at: float) -> float:
        """From the request that came to nothing until the browser made it again."""
        made = max(at for at in self._requests if at < failed_at)
        return min(at for at in self._requests if at > failed_at) - made

    def _note_page(self, _: dict) -> None:
        self._pages += 1

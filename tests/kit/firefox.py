"""A user at a real Firefox, with its own cookie protection and pop-up blocker.

Playwright drives only its own build of Firefox, so this speaks WebDriver BiDi to Debian's.
"""

import contextlib
import itertools
import json
import os
import shutil
import subprocess

import websocket

from tests.kit.deployment import end_process_group
from tests.kit.servers import wait_until
from tests.kit.window import BaseWindow

_PREFERENCES = {
    # Those that it recommends for automation would switch both protections off.
    "remote.prefs.recommended": False,
    # With no names to look up, it reaches only the loopback addresses of the test.
    "network.dns.disabled": True,
    "network.trr.mode": 5,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.manage-offline-status": False,
    "app.normandy.enabled": False,
    "browser.region.update.enabled": False,
    "browser.safebrowsing.update.enabled": False,
    "datareporting.healthreport.uploadEnabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    # Nothing of its own is to open in front of the page.
    "browser.aboutwelcome.enabled": False,
    "browser.newtabpage.enabled": False,
    "browser.preonboarding.enabled": False,
    "browser.shell.checkDefaultBrowser": False,
    "browser.startup.homepage_override.mstone": "ignore",
    "browser.startup.page": 0,
    "termsofuse.bypassNotification": True,
}


class BidiError(Exception):
    pass


def executable():
    return next(filter(None, map(shutil.which, ["firefox-esr", "firefox"])), None)


@contextlib.contextmanager
def launched(profile):
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in _PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    with (profile / "output.log").open("w") as log:
        process = subprocess.Popen(
            [executable(), "--headless", "--profile", profile, "--remote-debugging-port=0"],
            env=os.environ | {"HOME": str(profile)},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        note = profile / "WebDriverBiDiServer.json"
        address = json.loads(wait_until(lambda: note.exists() and note.read_text(), 90))
        url = "ws://{ws_host}:{ws_port}/session".format(**address)
        with contextlib.closing(websocket.create_connection(url, 90, suppress_origin=True)) as link:
            yield Firefox(link)
    finally:
        end_process_group(process)


class Firefox:
    def __init__(self, link):
        self._link, self._numbers = link, itertools.count()
        self.send("session.new", capabilities={})

    def send(self, method, **params):
        number = next(self._numbers)
        self._link.send(json.dumps({"id": number, "method": method, "params": params}))
        while (answer := json.loads(self._link.recv())).get("id") != number:
            pass
        if answer["type"] == "error":
            raise BidiError(f"{method}: {answer['error']}: {answer['message']}")
        return answer["result"]


class Window(BaseWindow):
    Error = BidiError

    def __init__(self, firefox):
        self._send = firefox.send
        self._user = self._send("browser.createUserContext")["userContext"]
        self._jar = {"type": "storageKey", "userContext": self._user}
        tab = self._send("browsingContext.create", type="tab", userContext=self._user)
        self._tab = tab["context"]

    def close(self):
        self._send("browser.removeUserContext", userContext=self._user)

    def open(self, url):
        self._send("browsingContext.navigate", context=self._tab, url=url, wait="none")

    def evaluate(self, expression):
        answer = self._run(f"JSON.stringify(({expression}) ?? null)")
        return json.loads(answer["value"])

    def click(self, selector):
        ready = f"document.readyState === 'complete' && document.querySelector({selector!r})"
        node = self.until(lambda: self._run(ready).get("sharedId"))
        self._run(f"document.querySelector({selector!r}).scrollIntoView()")
        over_it = {"type": "element", "element": {"sharedId": node}}
        moves = [
            {"type": "pointerMove", "x": 0, "y": 0, "origin": over_it},
            {"type": "pointerDown", "button": 0},
            {"type": "pointerUp", "button": 0},
        ]
        mouse = {"type": "pointer", "id": "mouse", "actions": moves}
        self._send("input.performActions", context=self._tab, actions=[mouse])

    def cookies(self):
        found = self._send("storage.getCookies", partition=self._jar)["cookies"]
        return [(each["name"], each["value"]["value"], each["domain"]) for each in found]

    def add_cookie(self, name, value, domain):
        cookie = {"name": name, "value": {"type": "string", "value": value}, "domain": domain}
        cookie |= {"path": "/", "sameSite": "lax"}
        self._send("storage.setCookie", cookie=cookie, partition=self._jar)

    def count_windows(self):
        tabs = self._send("browsingContext.getTree", maxDepth=0)["contexts"]
        return sum(tab["userContext"] == self._user for tab in tabs)

    def run_in_every_page(self, script):
        function = f"() => {{ {script} }}"
        self._send(
            "script.addPreloadScript", functionDeclaration=function, userContexts=[self._user]
        )

    def _run(self, expression):
        target = {"context": self._tab}
        answer = self._send(
            "script.evaluate", expression=expression, target=target, awaitPromise=False
        )
        if answer["type"] == "exception":
            raise BidiError(answer["exceptionDetails"]["text"])
        return answer["result"]

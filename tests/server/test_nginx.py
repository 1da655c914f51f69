"""config/nginx.conf, with only its addresses and files changed, in front of Lastcall."""

import contextlib
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.interop.lab.site import keypair
from tests.kit.browser import Browser
from tests.kit.deployment import end_process_group
from tests.kit.oidc_app import OidcApp
from tests.kit.servers import accepts, free_port, wait_until
from tests.server.client import browser_at

SITE = Path(__file__).parents[2] / "config" / "nginx.conf"
NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
CLIENT = "127.0.2.7"
TOKEN = "sixteen-or-more-characters"

pytestmark = pytest.mark.skipif(not NGINX, reason="nginx must be installed.")


class Nginx:
    def __init__(self, folder):
        self._folder = folder
        self._port, self._plain_port = free_port(), free_port()
        self.url = f"https://127.0.0.1:{self._port}"
        self.plain_url = f"http://127.0.0.1:{self._plain_port}"
        self.ca, self.log = str(folder / "ca.crt"), folder / "access.log"
        folder.mkdir()
        keypair(folder / "ca", "basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign")
        names = ["subjectAltName=IP:127.0.0.1", "authorityKeyIdentifier=keyid"]
        keypair(folder / "tls", *names, signed_by=folder / "ca")

    @contextlib.contextmanager
    def in_front_of(self, idp):
        folder = self._folder
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temporary = "".join(f"{kind}_temp_path {folder}/{kind};\n" for kind in kinds)
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
            f"http {{ access_log off;\n{temporary}{self._site(idp)}}}"
        )
        errors = folder / "error.log"
        command = [NGINX, "-e", errors, "-c", folder / "nginx.conf"]
        process = subprocess.Popen(command, start_new_session=True)
        try:
            wait_until(lambda: process.poll() is not None or accepts(("127.0.0.1", self._port)))
            assert process.poll() is None, errors.read_text()
            yield
        finally:
            end_process_group(process)

    def _site(self, idp):
        site = SITE.read_text()
        for pattern, ours in {
            r"127\.0\.0\.1:8440": f"127.0.0.1:{idp.server.port}",
            r"listen \[::\].*": "",
            "listen 80;": f"listen 127.0.0.1:{self._plain_port};",
            "listen 443 ": f"listen 127.0.0.1:{self._port} ",
            r"/etc/ssl/\w+/login\.example\.edu": f"{self._folder}/tls",
            r"/var/log/nginx/lastcall\.log": str(self.log),
        }.items():
            site, found = re.subn(pattern, ours, site)
            assert found, f"The site no longer has {pattern}"
        return site


@pytest.fixture
def nginx(tmp_path):
    return Nginx(tmp_path / "nginx")


@pytest.fixture
def behind_nginx(deploy, nginx):
    with contextlib.ExitStack() as stack:

        def start(**settings):
            idp = deploy(base_url=nginx.url, server_trusted_proxies="127.0.0.1", **settings)
            stack.enter_context(nginx.in_front_of(idp))
            return idp

        yield start


def test_a_sign_in_and_a_logout_pass_through_tls(behind_nginx, nginx):
    idp = behind_nginx(served=True, logout_wait_seconds=10)
    wiki, payroll = idp.add_apps("wiki", "payroll")
    mail = idp.add_app("mail", slo=("soap",))
    alice = browser_at(CLIENT, {"X-Forwarded-For": "192.0.2.1"}, nginx.ca)

    before = alice.signs_in_to(wiki, payroll, mail)

    ours = [cookie for cookie in alice.http.cookies if cookie.domain == "127.0.0.1"]
    assert {c.name for c in ours} == {"__Host-lastcall_session", "__Host-lastcall_browser"}
    assert all(c.secure and c.path == "/" and not c.domain_specified for c in ours)
    events = [json.loads(line) for line in idp.log.read_text().splitlines() if line[:1] == "{"]
    assert [event["address"] for event in events if event["event"] == "signin"] == [CLIENT]

    # Percent-encoding triples this, to a URL of about 7 kB in each direction.
    relay_state = "/" * 2000
    wiki.send(alice, wiki.logout_request(), relay_state=relay_state)

    (answer,) = wiki.logout_responses
    assert (answer.status, answer.substatus, answer.relay_state) == ("Success", None, relay_state)
    assert not payroll.is_signed_in(before)
    assert not mail.is_signed_in(before)
    assert before.open(payroll.protected_url).asks_for_password
    assert not any(url.startswith(idp.url) for url, _ in alice.history)
    assert "/idp/slo" in nginx.log.read_text()
    assert "SAMLRequest" not in nginx.log.read_text()


def test_the_id_token_of_a_user_in_a_thousand_groups_passes_as_a_hint(
    behind_nginx, nginx, monkeypatch
):
    idp = behind_nginx(served=True)
    monkeypatch.setattr("tests.kit.oidc_app.Browser", lambda: Browser(nginx.ca))
    chat = OidcApp("chat", "127.0.1.1", nginx.url)
    idp.apps.append(chat)
    returns = [f"--redirect-uri={chat.callback}", f"--post-logout-redirect-uri={chat.url}/bye"]
    idp.run("app", "add", "oidc", "chat", *returns, "--secret-stdin", stdin=chat.secret)
    idp.run("app", "set", "chat", "release=groups")
    idp.add_user("bob", *(f"groups=research-group-{number:015}" for number in range(1000)))
    bob = Browser(nginx.ca)
    before = bob.signs_in_to(chat, username="bob")

    assert len(chat.logout_url()) > 40_000
    assert bob.open(chat.logout_url()).url.startswith(f"{chat.url}/bye")
    assert before.open(chat.authorize_url()).asks_for_password


def test_metrics_stay_inside_and_plain_http_is_sent_to_tls(behind_nginx, nginx):
    idp = behind_nginx(metrics_token=TOKEN)
    prometheus = browser_at("127.0.0.1", {"Authorization": f"Bearer {TOKEN}"}, nginx.ca)

    assert prometheus.open(f"{idp.url}/metrics").status == 200
    for path in ("/metrics", "/metrics?x", "//metrics", "/metrics/", "/idp/..%2Fmetrics"):
        assert prometheus.open(nginx.url + path).status == 404
    assert "max-age" in prometheus.open(f"{nginx.url}/readyz").headers["Strict-Transport-Security"]
    moved = Browser().http.get(f"{nginx.plain_url}/idp/logout?a=b", allow_redirects=False)
    assert moved.headers["Location"] == "https://login.example.edu/idp/logout?a=b"


def test_a_flood_of_passwords_is_stopped_for_that_address_and_that_form_alone(behind_nginx, nginx):
    behind_nginx()
    flooder, login = browser_at(CLIENT, ca=nginx.ca), f"{nginx.url}/idp/login"

    # Lastcall itself answers each with 403, as none has the form's token.
    statuses = (flooder.open(login, {"username": "alice"}).status for _ in range(1000))
    assert [next(statuses) for _ in range(50)] == [403] * 50
    assert 429 in statuses

    assert flooder.open(login).asks_for_password
    neighbour = browser_at("127.0.2.8", ca=nginx.ca)
    neighbour.open(login)
    assert "You are signed in" in neighbour.sign_in().text

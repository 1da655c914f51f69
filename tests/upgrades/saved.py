"""A deployment in one ZIP file: its home, its store, and what its browsers and apps hold.

The store is saved key by key with the time that each had left, so it does not age in the file.
"""

import contextlib
import fcntl
import json
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from cryptography.hazmat.primitives.serialization import load_pem_private_key
from lxml import etree

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.contents import contents, put_back

# Addresses are part of what is saved. Each server has a loopback address of its own.
PORT = 19440
IDP_HOST, UPSTREAM_HOST = "127.0.9.1", "127.0.9.2"

PUBLISHED = (
    "/idp/metadata",
    "/idp/upstream/metadata",
    "/FederationMetadata/2007-06/FederationMetadata.xml",
    "/idp/oidc/jwks",
)


@contextlib.contextmanager
def at_fixed_addresses():
    with Path(tempfile.gettempdir(), f"lastcall-{PORT}.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with mock.patch("tests.kit.servers.free_port", return_value=PORT):
            yield


def save(idp, archive, name):
    for folder in ("config", "metadata", "templates"):
        for path in sorted((idp.home.path / folder).rglob("*")):
            if path.is_file():
                archive.write(path, f"{name}/{path.relative_to(idp.home.path)}")
    client = idp.core.store.redis
    keys = {key: [*held, client.pttl(key)] for key, held in contents(client, without=()).items()}
    archive.writestr(f"{name}.json", json.dumps(keys, indent=1))


def load_store(client, path):
    for key, (kind, value, milliseconds) in json.loads(path.read_text()).items():
        put_back(client, key, kind, value)
        if milliseconds != -1:
            client.pexpire(key, milliseconds)


def cookies_of(browser):
    return [[cookie.name, cookie.value, cookie.domain] for cookie in browser.http.cookies]


def browser_with(cookies):
    browser = Browser()
    for name, value, domain in cookies:
        browser.http.cookies.set(name, value, domain=domain, rest={"SameSite": "Lax"})
    return browser


def sessions_of(app):
    return {
        cookie: identifiers(held) if hasattr(held, "name_id") else held
        for cookie, held in app.sessions.items()
    }


def identifiers(sign_in):
    return {name: vars(sign_in)[name] for name in ("name_id", "qualifiers", "session_index")}


def published_by(idp):
    return {path: Browser().open(idp.url + path).html for path in PUBLISHED}


def signed_for(apps):
    """The latest SAML Response and WS-Federation token."""
    wiki, *_, portal = apps
    messages = {"saml": wiki.responses[-1].xml, "wsfed": portal.results[-1][0]}
    return {name: etree.tostring(xml, encoding="unicode") for name, xml in messages.items()}


def saml_sessions(saved):
    return {cookie: SimpleNamespace(**held) for cookie, held in saved.items()}


def key_from(pem):
    return wire.Key(load_pem_private_key(pem.encode(), None))

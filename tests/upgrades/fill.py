"""Fills a home and a store with one of everything that this release has, and saves them.

    python -m tests.upgrades.fill tests/upgrades/outputs/format-1-NAME.zip

Add a file whenever a release stores something new, and never remake an old one.
"""

import contextlib
import json
import os
import sys
import tempfile
import zipfile
from datetime import datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from idp.config.home import Home
from tests.kit import federation, totp
from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.deployment import Deployment
from tests.kit.saml_app import SamlApp
from tests.kit.servers import wait_until
from tests.kit.upstream import choose_upstream, connect, through_upstream
from tests.upgrades import saved


def fill(folder, target):
    keys = _lasting_keys(folder / "keys")
    with (
        saved.at_fixed_addresses(),
        zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive,
        contextlib.ExitStack() as stack,
    ):

        def start(name, host):
            deployment = Deployment(folder / name, keys, host=host, logout_wait_seconds=10)
            stack.callback(deployment.close)
            deployment.start()
            deployment.add_user("alice", "mail=alice@example.org", "displayName=Alice")
            return deployment

        idp = start("idp", saved.IDP_HOST)
        outside = _sessions_and_logouts(idp)
        upstream = start("upstream", saved.UPSTREAM_HOST)
        _factors_sources_and_upstreams(idp, upstream, outside, folder)
        _links_and_partial_logouts(idp, upstream, outside)
        idp.run("backup", folder / "backup.zip")
        archive.write(folder / "backup.zip", "backup.zip")
        saved.save(upstream, archive, "upstream")
        outside |= {"published": saved.published_by(idp), "signed": saved.signed_for(idp.apps)}

        idp.worker.stop()
        saved.save(idp, archive, "idp")
        outside |= {"at": idp.clock(), "apps": [saved.sessions_of(app) for app in idp.apps]}
        archive.writestr("outside.json", json.dumps(outside, indent=1))


def _sessions_and_logouts(idp):
    for name in ("bob", "carol", "dave"):
        idp.add_user(name)
    idp.run("user", "disable", "dave")
    (idp.home.templates / "signed-out.html").write_text("Our own page")
    wiki, payroll = _saml_app(idp, "wiki", "redirect"), _saml_app(idp, "payroll", "soap")
    idp.run("app", "set", wiki.id, "name_id=persistent")
    chat = idp.add_client("chat")
    courses, portal = idp.add_cas_app("courses"), idp.add_wsfed_app("portal")

    alice, bob, carol = Browser(), Browser(), Browser()
    alice.signs_in_to(wiki, payroll, chat, courses, portal)
    tokens = chat.tokens(alice, scope="openid offline_access")

    carol_before = carol.signs_in_to(wiki, chat, username="carol")
    carol.signs_out_at(idp)

    bob.signs_in_to(payroll, username="bob")
    payroll.soap_fault = "error"
    idp.run("logout", "--user", "bob")
    wait_until(lambda: "/soap" in payroll.paths)

    browsers = {"alice": alice, "bob": bob, "carol": carol_before}
    return {
        "cookies": {name: saved.cookies_of(browser) for name, browser in browsers.items()},
        "app_key": wiki.key.pem.decode(),
        "oauth": tokens,
    }


def _factors_sources_and_upstreams(idp, upstream, outside, folder):
    idp.add_user("erin")
    phone = totp.enrolled(idp, Browser(), "erin")
    outside |= {"totp": phone.secret, "recovery_codes": phone.recovery_codes}

    idp.add_user("root")
    idp.run("user", "promote", "root")
    outside["api_token"] = idp.run("token", "create", "scripts", "--user", "root").strip()

    source = federation.Federation(folder)
    source.publish(federation.entity("library"), federation.entity("removed"))
    idp.run("metadata", "load", source.url, "--certificate", source.certificate)
    idp.run("app", "remove", "https://removed.example.edu")
    source.server.stop()
    outside["federation_key"] = source.key.pem.decode()

    connect(idp, upstream, "oidc")
    chat = next(app for app in idp.apps if app.id == "chat")
    outside["cookies"]["guest"] = saved.cookies_of(through_upstream(Browser(), chat))


def _links_and_partial_logouts(idp, upstream, outside):
    _, payroll, chat, courses, portal = idp.apps
    guest = saved.browser_with(outside["cookies"]["guest"])
    outside["guest_oauth"] = chat.tokens(guest, scope="openid offline_access")

    # Frank signs in upstream, and is a local user here.
    for each in (idp, upstream):
        each.add_user("frank")
    outside["frank_subject"] = upstream.core.users.get("frank").id
    idp.run("upstream", "link", "corp", outside["frank_subject"], "frank")

    def frank_signs_in_to(*apps):
        browser = Browser()
        browser.open(apps[0].protected_url)
        choose_upstream(browser)
        browser.sign_in("frank")
        return browser.signs_in_to(*apps)

    # Only a browser can tell the portal and the provider, so this logout stays partial.
    earlier = frank_signs_in_to(payroll, courses, portal)
    idp.run("logout", "--user", "frank")
    outside["partial"] = saved.identifiers(payroll.responses[-1])

    frank = frank_signs_in_to(chat)
    outside["frank_oauth"] = chat.tokens(frank, scope="openid offline_access")
    outside["cookies"]["frank"] = saved.cookies_of(frank)
    outside["cookies"]["frank_earlier"] = saved.cookies_of(earlier)


def _saml_app(idp, name, binding):
    host = f"127.0.1.{len(idp.apps) + 1}"
    idp.apps.append(app := SamlApp(name, host, idp.metadata(), idp.clock, slo=(binding,)))
    (idp.home.metadata / f"{name}.xml").write_text(app.metadata())
    idp.run("metadata", "load", idp.home.metadata / f"{name}.xml")
    return app


def _lasting_keys(folder):
    """The test apps check certificates against the real date."""
    home = Home(folder)
    home.initialise("http://127.0.0.1")
    for path in home.keys.glob("*.crt"):
        key = saved.key_from(path.with_suffix(".key").read_text()).private
        name = wire.Key(key).certificate.subject
        span = datetime(2000, 1, 1), datetime(2999, 1, 1)
        builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *span)
        certificate = builder.sign(key, hashes.SHA256())
        path.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
    return home.keys


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for variable in [name for name in os.environ if name.startswith("IDP_")]:
        del os.environ[variable]
    with tempfile.TemporaryDirectory(prefix="lastcall-", dir="/tmp") as scratch:
        fill(Path(scratch), Path(sys.argv[1]))

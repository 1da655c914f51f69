import base64
import hashlib

import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser

PURPOSES = ("signing", "encryption", "oidc")


@pytest.mark.parametrize("served", [False, True])
def test_a_rollover_fails_no_sign_in_and_no_logout(deploy, served):
    idp = deploy(served=served, logout_wait_seconds=10)
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", slo=("soap",))
    apps = [wiki, payroll, chat := idp.add_client("chat"), idp.add_wsfed_app("intranet")]
    old = {key["sha256"] for key in idp.json("keys", "list")}

    for step in (["publish"], ["switch"], ["retire", "--force"]):
        laptop = Browser().signs_in_to(*apps)
        by_saml = wiki.logout_request(encrypted=True)
        phone = Browser().signs_in_to(*apps)
        by_oidc = chat.logout_url()
        for purpose in PURPOSES:
            idp.run("keys", *step, purpose)

        wiki.send(laptop.copy(), by_saml)
        phone.copy().open(by_oidc)

        assert not any(app.is_signed_in(each) for app in apps[1:] for each in (laptop, phone))
        assert all(logout["complete"] for logout in idp.json("logouts", "list"))
        for app in (wiki, payroll):
            app.reads(idp.metadata())

    Browser().signs_in_to(*apps)
    now = idp.json("keys", "list")
    assert [key["stage"] for key in now] == ["current"] * 3
    assert not old & {key["sha256"] for key in now}


def test_the_steps_come_in_order_and_not_too_soon(idp):
    assert "no next" in idp.run("keys", "switch", "oidc", fails=True)
    idp.run("keys", "publish", "oidc")
    assert "under way" in idp.run("keys", "publish", "oidc", fails=True)
    assert "no oidc key to retire" in idp.run("keys", "retire", "oidc", fails=True)
    idp.run("keys", "switch", "oidc")
    assert "last until" in idp.run("keys", "retire", "oidc", fails=True)


def test_a_switch_that_was_cut_short_harms_no_server_and_can_be_finished(idp, alice):
    wiki = idp.add_app("wiki")
    idp.run("keys", "publish", "signing")
    wiki.reads(idp.metadata())
    keys = idp.home.keys
    for kind in ("key", "crt"):
        (keys / f"signing-previous.{kind}").write_bytes((keys / f"signing.{kind}").read_bytes())
    (keys / "signing.crt").write_bytes((keys / "signing-next.crt").read_bytes())

    alice.signs_in_to(wiki)
    idp.run("keys", "switch", "signing")

    Browser().signs_in_to(wiki)


@pytest.mark.parametrize(
    ("style", "encode"), [("shibboleth", base64.b64encode), ("shibboleth-base32", base64.b32encode)]
)
def test_a_site_moves_from_shibboleth_with_its_identity(idp, alice, tmp_path, style, encode):
    former, salt = wire.key("former"), b"\xff sixteen bytes or more "
    (tmp_path / "idp.key").write_bytes(former.pem)
    (tmp_path / "idp.crt").write_bytes(former.certificate_pem)
    idp.run(
        *["keys", "import", "--key", tmp_path / "idp.key", "--certificate", tmp_path / "idp.crt"],
        *["--entity-id", "urn:former", "--salt-stdin", style, "--salt-is-base64"],
        *["--source-attribute", "mail"],
        stdin=wire.b64(salt),
    )
    idp.stop()
    idp.start()
    wiki = idp.add_app("wiki", "name_id=persistent")

    alice.signs_in_to(wiki)

    (sign_in,) = wiki.responses
    hashed = hashlib.sha1(f"{wiki.id}!alice@example.org!".encode() + salt).digest()
    assert sign_in.name_id == encode(hashed).decode()
    assert sign_in.qualifiers["NameQualifier"] == "urn:former"
    wire.verify(sign_in.assertion, former.certificate)
    assert "# clock_skew_seconds" in idp.home.settings_file.read_text()

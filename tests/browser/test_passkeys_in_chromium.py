from urllib.parse import parse_qsl

import pytest

from tests.kit.chromium import Window
from tests.web.test_second_factors import MFA, stated, wanting_mfa


@pytest.fixture
def window(chromium):
    with Window(chromium) as window:
        window.devtools = window.context.new_cdp_session(window.page)
        window.devtools.send("WebAuthn.enable")
        options = {"protocol": "ctap2", "transport": "internal", "hasResidentKey": True}
        options |= {"hasUserVerification": True, "isUserVerified": True}
        window.authenticator = window.devtools.send(
            "WebAuthn.addVirtualAuthenticator", {"options": options}
        )
        yield window
        assert window.script_errors == []


def enrol(idp, window):
    window.open(f"{idp.url}/idp/account/factors")
    window.sign_in()
    window.page.click("text=Add a passkey")
    window.page.click("text=Continue")
    window.page.get_by_text("Recovery codes left: 10").wait_for()
    window.context.clear_cookies()


def test_a_passkey_is_enrolled_steps_up_and_then_a_logout_ends_every_app(deploy, window):
    idp = deploy(host="localhost", mfa_required="on-request", logout_wait_seconds=10)
    (wiki, payroll), chat = idp.add_apps("wiki", "payroll"), idp.add_client("chat")
    enrol(idp, window)
    window.signs_in_to(wiki, chat)

    window.open(payroll.trip(wanting_mfa(payroll))[0])
    window.page.click("text=Use a passkey")
    window.page.wait_for_url(payroll.protected_url)

    assert (stated(wiki) != MFA, stated(payroll)) == (True, MFA)
    before = window.copy()
    window.signs_out_at(idp)
    assert set(window.waits_for_the_outcome().values()) == {"confirmed"}
    assert not any(app.is_signed_in(before) for app in (wiki, payroll, chat))


def test_a_passkey_alone_signs_in_once_and_only_with_its_user_verified(deploy, window):
    idp = deploy(host="localhost")
    chat, page = idp.add_client("chat"), window.page
    enrol(idp, window)
    window.open(chat.protected_url)

    with page.expect_request(lambda request: request.method == "POST") as sent:
        page.click("text=Sign in with a passkey")
    page.wait_for_url(chat.protected_url)

    assert chat.sign_ins[0]["claims"]["amr"] == ["pop", "mfa"]
    replay = page.request.post(sent.value.url, form=dict(parse_qsl(sent.value.post_data)))
    assert "not accepted" in replay.text()

    window.context.clear_cookies()
    window.devtools.send(
        "WebAuthn.setResponseOverrideBits", window.authenticator | {"isBadUV": True}
    )
    window.open(chat.protected_url)
    page.click("text=Sign in with a passkey")
    page.get_by_text("That passkey was not accepted.").wait_for()

    window.devtools.send("WebAuthn.setResponseOverrideBits", window.authenticator)
    idp.run("user", "disable", "alice")
    window.open(chat.protected_url)
    page.click("text=Sign in with a passkey")
    page.get_by_text("That passkey was not accepted.").wait_for()
    assert len(chat.sign_ins) == 1

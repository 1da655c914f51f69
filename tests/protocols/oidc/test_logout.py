"""Telling clients of a logout, and what becomes of their tokens."""

import pytest

from tests.kit.browser import Browser
from tests.kit.servers import wait_until


@pytest.mark.parametrize("status", [200, 204])
def test_a_saml_logout_sends_a_well_formed_logout_token(idp, alice, status):
    wiki, chat = idp.add_app("wiki"), idp.add_client("chat", back_status=status)
    before = alice.signs_in_to(wiki, chat)

    alice.open(wiki.logout_url())

    assert not chat.is_signed_in(before)
    assert wiki.logout_responses[0].substatus is None
    ((header, claims),), given = chat.logout_tokens, chat.sign_ins[0]["claims"]
    assert header["typ"] == "logout+jwt"
    assert set(claims) == {"iss", "aud", "iat", "exp", "jti", "events", "sub", "sid"}
    assert claims["events"] == {"http://schemas.openid.net/event/backchannel-logout": {}}
    assert (claims["sub"], claims["sid"]) == (given["sub"], given["sid"])
    assert claims["exp"] - claims["iat"] == 120


def test_a_client_may_do_without_the_sid(idp, alice):
    chat = idp.add_client("chat", "backchannel_logout_session_required=false")
    before = alice.signs_in_to(chat)

    alice.signs_out_at(idp)

    assert "sid" not in chat.logout_tokens[0][1]
    assert not chat.is_signed_in(before)


def test_only_a_failure_that_may_be_temporary_is_retried(idp, alice):
    busy, unwilling = idp.add_client("busy", back_status=503), idp.add_client("no", back_status=400)
    before = alice.signs_in_to(busy, unwilling)

    assert alice.signs_out_at(idp).states == {"busy": "pending", "no": "failed"}
    busy.back_status = 200

    wait_until(lambda: not busy.is_signed_in(before))
    assert len({claims["jti"] for _, claims in busy.logout_tokens}) == len(busy.logout_tokens) > 1
    assert len(unwilling.logout_tokens) == 1


def test_a_disabled_user_with_two_sessions_gets_one_token_for_each_sid(idp):
    chat = idp.add_client("chat")
    browsers = [Browser().signs_in_to(chat) for _ in range(2)]
    chat.tokens(browsers[0])

    idp.run("user", "disable", "alice")

    told = sorted(claims["sid"] for _, claims in chat.logout_tokens)
    assert told == sorted(each["claims"]["sid"] for each in chat.sign_ins)
    assert not any(chat.is_signed_in(browser) for browser in browsers)


@pytest.mark.parametrize("begun_at", ["client", "idp"])
def test_the_front_channel_carries_iss_and_sid_and_keeps_its_own_query(idp, alice, begun_at):
    chat, forum = (idp.add_client(name, logout=["front"]) for name in ("chat", "forum"))
    before = alice.signs_in_to(chat, forum)

    alice.open(chat.logout_url()) if begun_at == "client" else alice.signs_out_at(idp)

    assert idp.states() == {"chat": "notified", "forum": "notified"}
    assert alice.page.url.startswith(f"{chat.url}/bye" if begun_at == "client" else idp.url)
    for app in (chat, forum):
        sent = {"own": "1", "iss": idp.url, "sid": app.sign_ins[0]["claims"]["sid"]}
        assert app.front_calls == [sent, sent]  # The server's rehearsal, and the frame.
        assert not app.is_signed_in(before)


@pytest.mark.parametrize("switched_off_for", ["client", "server"])
def test_or_it_carries_neither(deploy, alice, switched_off_for):
    idp = deploy(oidc_frontchannel_logout_session=switched_off_for != "server")
    setting = f"frontchannel_logout_session_required={switched_off_for != 'client'}"
    chat = idp.add_client("chat", setting, logout=["front"])
    alice.signs_in_to(chat)

    alice.signs_out_at(idp)

    assert chat.front_calls == [{"own": "1"}] * 2


def test_a_client_that_is_down_or_has_no_logout_uri_is_not_called_notified(idp, alice):
    down, deaf = idp.add_client("down", logout=["front"]), idp.add_client("deaf", logout=[])
    alice.signs_in_to(down, deaf)
    down.close()

    assert alice.signs_out_at(idp).states == {"down": "unconfirmed", "deaf": "unsupported"}


def test_a_custom_page_can_include_the_frames(deploy, alice):
    status = (
        '{% extends "default/status.html" %}{% block footer %}{{ logout_frames() }}{% endblock %}'
    )
    idp = deploy(files={"templates/status.html": status})
    chat = idp.add_client("chat", logout=["front"])
    alice.signs_in_to(chat)

    page = alice.signs_out_at(idp)

    (source,) = page.all("//iframe/@src")
    assert source.startswith(f"{chat.url}/front?own=1&iss=")
    assert f"frame-src {chat.url}" in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("policy", "survivors"),
    [("keep-offline", [False, True]), ("keep", [True, True]), ("remove", [False, False])],
)
def test_which_tokens_outlive_a_logout(deploy, alice, policy, survivors):
    idp = deploy(oidc_refresh_tokens_at_logout=policy)
    chat = idp.add_client("chat")
    issued = [chat.tokens(alice), chat.tokens(alice, scope="openid offline_access")]
    code = chat.authorize(alice, scope="openid offline_access")["code"]

    alice.signs_out_at(idp)

    assert not chat.redeem(code).ok
    assert [chat.userinfo(tokens).status_code for tokens in issued] == [401, 401]
    renewed = [chat.refresh(tokens) for tokens in issued]
    assert [answer.ok and chat.userinfo(answer.json()).ok for answer in renewed] == survivors


def test_offline_access_can_be_withheld(idp, alice):
    chat = idp.add_client("chat", "allow_offline_access=false")

    assert chat.tokens(alice, scope="openid offline_access")["scope"] == "openid"


def revoke(tool, body, auth="own"):
    auth = (tool.id, tool.secret) if auth == "own" else auth
    url = tool.provider["global_token_revocation_endpoint"]
    return tool.http.post(url, json=body, auth=auth).status_code


@pytest.mark.parametrize("form", ["email", "opaque", "iss_sub"])
def test_a_security_tool_ends_all_sessions_and_tokens_in_every_protocol(idp, alice, form):
    tool, chat = idp.add_client("tool", "may_revoke_users=true"), idp.add_client("chat")
    wiki = idp.add_app("wiki", slo=("soap",))
    idp.add_user("bob")
    browsers = [alice.signs_in_to(chat, wiki), Browser().signs_in_to(chat, wiki)]
    offline, sub = (
        chat.tokens(alice, scope="openid offline_access"),
        chat.sign_ins[0]["claims"]["sub"],
    )
    bob = Browser().signs_in_to(chat, wiki, username="bob")
    subject = {
        "email": {"email": "Alice@example.org"},
        "opaque": {"id": sub},
        "iss_sub": {"iss": idp.url, "sub": sub},
    }

    assert revoke(tool, {"sub_id": {"format": form, **subject[form]}}) == 204

    assert not any(app.is_signed_in(browser) for app in (chat, wiki, idp) for browser in browsers)
    assert not chat.refresh(offline).ok
    assert all(app.is_signed_in(bob) for app in (chat, wiki, idp))
    assert chat.userinfo(chat.tokens(alice)).ok


def test_revoking_a_user_takes_authority_and_a_known_user(idp, alice):
    tool, chat = idp.add_client("tool", "may_revoke_users=true"), idp.add_client("chat")
    alice.signs_in_to(chat)
    body = {"subject": {"format": "opaque", "id": "alice"}}

    assert [revoke(tool, body, None), revoke(tool, body, ("tool", "wrong"))] == [401, 401]
    assert revoke(chat, body) == 403
    assert [revoke(tool, []), revoke(tool, {"sub_id": {"format": "phone_number"}})] == [400, 400]
    assert revoke(tool, {"sub_id": {"format": "email", "email": "nobody@example.org"}}) == 404
    assert revoke(tool, {"sub_id": {"format": "opaque", "id": "\ud800"}}) == 400
    assert chat.is_signed_in(alice)
    assert revoke(tool, body) == 204

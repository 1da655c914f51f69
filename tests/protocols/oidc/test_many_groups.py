"""An ID token comes back in an address when its user signs out, however many groups it lists."""

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.oidc_app import signed_jwt


def groups(count, length):
    return [f"research-group-{number}-".ljust(length, "x") for number in range(count)]


def signs_in_with(idp, chat, names, browser):
    username = f"in-{len(names)}-of-{len(names[0])}"
    idp.add_user(username, *(f"groups={name}" for name in names))
    return browser.signs_in_to(chat, username=username)


def test_a_user_in_very_many_groups_can_sign_out(deploy):
    idp = deploy(served=True)
    chat = idp.add_client("chat", "release=uid,groups")

    for count, length, fits in [(130, 45, True), (1000, 30, True), (1000, 200, False)]:
        names, browser = groups(count, length), Browser()
        before = signs_in_with(idp, chat, names, browser)
        tokens = chat.sign_ins[-1]
        assert "code" in chat.authorize(browser, id_token_hint=tokens["id_token"], prompt="none")
        assert chat.userinfo(tokens).json()["groups"] == names
        assert tokens["claims"].get("groups") == (names if fits else None)
        assert list(tokens["claims"].get("_claim_names", ())) == ([] if fits else ["groups"])
        assert "preferred_username" in tokens["claims"]

        page = browser.open(chat.logout_url(state="é" * 1024))

        assert page.url.startswith(f"{chat.url}/bye")
        assert not idp.is_signed_in(before)
        assert not chat.is_signed_in(before)


def test_an_older_token_that_no_address_can_hold_is_read_by_post(idp, alice):
    chat = idp.add_client("chat")
    before = alice.signs_in_to(chat)
    header, claims = chat.verified(chat.sign_ins[0]["id_token"])
    key = wire.Key(idp.core.keys.current("oidc").private_key)
    hint = signed_jwt(claims | {"groups": groups(1000, 200)}, key, **header)

    alice.open(chat.provider["end_session_endpoint"], chat.logout_parameters(id_token_hint=hint))

    assert not idp.is_signed_in(before)
    assert not chat.is_signed_in(before)

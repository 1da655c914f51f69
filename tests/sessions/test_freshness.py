"""Only a new sign-in makes a sign-in new."""

import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import PASSWORD, Browser
from tests.kit.saml_messages import element
from tests.kit.totp import enrolled

WISH = element(
    "samlp:RequestedAuthnContext",
    element("saml:AuthnContextClassRef", "https://refeds.org/profile/mfa"),
)


def times(app):
    statement = wire.one(app.responses[-1].assertion, "a:AuthnStatement")
    return statement.get("AuthnInstant"), statement.get("SessionNotOnOrAfter")


def test_changing_the_password_is_no_new_sign_in(idp, alice):
    wiki = idp.add_app("wiki")
    enrolled(idp, alice)
    alice.signs_in_to(wiki)
    before = times(wiki)
    idp.clock.advance(300)
    address = wiki.send(alice, wiki.authn_request(WISH, ForceAuthn="true")).url

    alice.open(f"{idp.url}/idp/account/password")
    same = dict.fromkeys(["current_password", "new_password", "repeated"], PASSWORD)
    assert "has been changed" in alice.submit(**same).text

    assert alice.open(address).asks_for_password
    wiki.send(alice, wiki.authn_request())
    assert times(wiki) == before


def test_a_new_factor_with_an_old_password_is_no_new_sign_in(deploy, alice):
    idp = deploy(mfa_required="on-request")
    wiki, phone = idp.add_app("wiki"), enrolled(idp, Browser())
    alice.signs_in_to(wiki)
    before = times(wiki)
    idp.clock.advance(300)
    address = wiki.send(alice, wiki.authn_request(WISH, ForceAuthn="true")).url

    alice.open(f"{idp.url}/idp/login/factor")
    alice.submit(code=phone.next_code())

    assert alice.open(address).asks_for_password
    wiki.send(alice, wiki.authn_request(WISH))
    assert times(wiki) == before


@pytest.mark.parametrize("protocol", ["saml", "oidc", "cas", "wsfed"])
def test_a_new_sign_in_takes_both_steps_and_may_take_its_time(idp, alice, protocol):
    phone = enrolled(idp, alice)
    if protocol == "saml":
        app = idp.add_app("wiki")
        app.send(alice, app.authn_request(WISH, ForceAuthn="true"))
    elif protocol == "oidc":
        app = idp.add_client("chat")
        alice.open(app.authorize_url(max_age=0))
    elif protocol == "cas":
        app = idp.add_cas_app("courses")
        alice.open(app.cas_url("login", service=app.protected_url, renew="true"))
    else:
        app = idp.add_wsfed_app("intranet")
        alice.open(app.sts_url(wfresh=0))

    assert "Confirm that it is you" in alice.sign_in().text
    idp.clock.advance(240)
    alice.submit(code=phone.next_code())

    assert app.is_signed_in(alice)
    if protocol == "oidc":
        claims = app.sign_ins[0]["claims"]
        assert claims["iat"] - claims["auth_time"] < 30

"""One app of each protocol, in Chromium with third-party cookies blocked."""

import pytest


@pytest.mark.parametrize("begun_at", ["saml", "oidc", "cas", "wsfed", "idp"])
def test_a_logout_begun_anywhere_ends_all_four(idp, alice, begun_at):
    apps = {
        "saml": idp.add_app("wiki"),
        "oidc": idp.add_client("chat"),
        "cas": idp.add_cas_app("courses"),
        "wsfed": idp.add_wsfed_app("intranet"),
    }
    before = alice.signs_in_to(*apps.values())

    alice.open(
        apps[begun_at].logout_url() if begun_at in apps else f"{idp.url}/idp/Authn/oxAuth/logout"
    )
    if begun_at not in ("saml", "oidc"):
        alice.page.click("[value=all]", no_wait_after=True)

    if begun_at in apps:
        alice.until(lambda: alice.page.url.startswith(apps[begun_at].url) and not idp.sessions())
    alice.until(lambda: not any(app.is_signed_in(before) for app in apps.values()))
    assert alice.script_errors == []


@pytest.mark.parametrize("is_known", [False, True])
def test_the_helper_window_gets_past_a_party_that_ignores_wreply(idp, alice, is_known):
    apps = [
        idp.add_wsfed_app("intranet"),
        idp.add_wsfed_app("deaf", f"follows_wreply={not is_known}"),
    ]
    apps[1].follows_wreply = False
    before = alice.signs_in_to(*apps)

    alice.signs_out_at(idp)

    alice.until(lambda: not any(app.is_signed_in(before) for app in apps))
    alice.until(lambda: list(alice.states().values()) == ["notified", "notified"])

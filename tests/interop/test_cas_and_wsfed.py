"""mod_auth_cas, phpCAS, and as much of Shibboleth's adfs.so as works."""

import pytest

pytestmark = pytest.mark.xdist_group("interop")


@pytest.mark.parametrize("saml", [False, True], ids=["p3", "samlValidate"])
@pytest.mark.parametrize("client", ["mod_auth_cas", "phpCAS"])
def test_a_cas_client_signs_in_and_is_signed_out(world, client, saml):
    site, alice = world.cas_client(client=client, saml=saml), world.browser()
    before = alice.signs_in_to(site)
    assert "alice@example.org" in site.whoami(alice).text

    alice.open(f"{world.idp.url}/idp/logout")

    assert alice.choose("all").states == {site.id: "notified"}
    assert not site.is_signed_in(before)


def test_shibboleth_loads_as_a_relying_party_and_its_request_is_answered(world):
    """No further: Debian 12's adfs.so has no decoder, and so accepts a token from nobody."""
    site, alice = world.relying_party(), world.browser()

    alice.open(site.protected_url)
    alice.sign_in()

    url, form = next(step for step in alice.history if step[1] and "wresult" in step[1])
    assert url == f"{site.url}/Shibboleth.sso/ADFS"
    assert f"<saml:Audience>{site.id}</saml:Audience>" in form["wresult"]


@pytest.mark.parametrize("begun_at", ["saml", "oidc", "cas", "wsfed", "idp"])
def test_a_logout_begun_in_any_protocol_ends_three_real_apps_and_our_relying_party(world, begun_at):
    real = {"saml": world.peers()[2], "oidc": world.client("back"), "cas": world.cas_client()}
    ours, alice = world.idp.add_wsfed_app(f"for-{begun_at}"), world.browser()
    apps = [*real.values(), ours]
    before = alice.signs_in_to(*apps)
    assert sum(form is not None and "password" in form for _, form in alice.history) == 1
    starts = {name: site.logout_url for name, site in real.items()}
    starts |= {"wsfed": ours.logout_url(), "idp": f"{world.idp.url}/idp/Authn/oxAuth/logout"}

    alice.open(starts[begun_at])
    if begun_at in ("cas", "wsfed", "idp"):
        alice.choose("all")

    assert not any(app.is_signed_in(before) for app in [*apps, world.idp])
    states = [world.idp.states()[app.id] for app in apps]
    assert states == ["confirmed", "confirmed", "notified", "notified"]

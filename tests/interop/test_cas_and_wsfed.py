"""mod_auth_cas, phpCAS and Shibboleth's adfs.so, and one real app of each protocol together."""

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


@pytest.mark.parametrize("begun_at", ["ssp", "oidc", "cas", "adfs", "idp"])
def test_a_logout_begun_in_any_protocol_ends_all_four(world, begun_at):
    sites = [world.peers()[2], world.client("back"), world.cas_client(), world.relying_party()]
    alice = world.browser()
    before = alice.signs_in_to(*sites)
    assert sum(form is not None and "password" in form for _, form in alice.history) == 1

    confirmation = f"{world.idp.url}/idp/Authn/oxAuth/logout"
    alice.open(confirmation if begun_at == "idp" else world.lab.sites[begun_at].logout_url)
    if begun_at in ("cas", "adfs", "idp"):
        alice.choose("all")

    assert not any(site.is_signed_in(before) for site in [*sites, world.idp])
    states = [world.idp.states()[site.id] for site in sites]
    assert states == ["confirmed", "confirmed", "notified", "notified"]

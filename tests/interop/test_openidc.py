"""mod_auth_openidc, alone and in one session with the three SAML peers."""

import pytest

from tests.kit.chromium import Window

pytestmark = pytest.mark.xdist_group("interop")


def test_it_signs_in_and_is_signed_out_by_the_back_channel(world):
    client, alice = world.client("back"), world.browser()
    before = alice.signs_in_to(client)
    assert "alice@example.org" in client.whoami(alice).text

    alice.open(f"{world.idp.url}/idp/logout")

    assert alice.choose("all").states == {client.id: "confirmed"}
    assert not client.is_signed_in(before)


@pytest.mark.parametrize("begun_at", ["idp", "ssp"])
def test_it_is_signed_out_by_the_front_channel_in_chromium(world, chromium, begun_at):
    client, ssp = world.client("front"), world.peers()[2]
    with Window(chromium, ca=world.lab.ca) as alice:
        before = alice.signs_in_to(ssp, client)

        if begun_at == "idp":
            alice.signs_out_at(world.idp)
        else:  # It forbids frames and keeps the browser, so it needs a window and thus a click.
            alice.open(ssp.logout_url)
            alice.page.click("form[data-due] button", no_wait_after=True)

        alice.until(lambda: not client.is_signed_in(before) and not ssp.is_signed_in(before))
        alice.until(lambda: world.idp.states() == {ssp.id: "confirmed", client.id: "notified"})


@pytest.mark.parametrize("begun_at", ["oidc", "shib", "mellon", "ssp"])
def test_a_logout_begun_in_either_protocol_ends_all_four(world, begun_at):
    peers, alice = [*world.peers(), world.client("back")], world.browser()
    before = alice.signs_in_to(*peers)

    page = alice.open(world.lab.sites[begun_at].logout_url)

    assert not any(peer.is_signed_in(before) for peer in peers)
    assert not world.idp.is_signed_in(before)
    assert world.idp.states() == dict.fromkeys([peer.id for peer in peers], "confirmed")
    assert begun_at == "shib" or page.url == f"{world.lab.sites[begun_at].url}/"

"""docs/guides/recipes.md holds what the tests use. test_libraries.py follows those of libraries."""

import pytest

from tests.interop import recipes
from tests.interop.lab.libraries import LIBRARIES

pytestmark = pytest.mark.xdist_group("interop")

PEERS = {
    "Shibboleth SP": lambda world: world.peers()[0],
    "mod_auth_mellon": lambda world: world.peers()[1],
    "SimpleSAMLphp": lambda world: world.peers()[2],
    "mod_auth_openidc": lambda world: world.client("back"),
    "mod_auth_cas": lambda world: world.cas_client(client="mod_auth_cas", saml=False),
    "phpCAS": lambda world: world.cas_client(client="phpCAS", saml=False),
}


def test_every_recipe_has_a_test():
    assert [*(library.recipe for library in LIBRARIES.values()), *PEERS] == recipes.HEADINGS


@pytest.mark.parametrize("heading", PEERS)
def test_a_peer_runs_with_the_settings_of_its_recipe_and_is_signed_out(world, heading):
    site, alice = PEERS[heading](world), world.browser()
    world.idp.run("app", "remove", site.id)

    recipes.register(heading, site, world.idp)

    assert recipes.settings_not_in_use(heading, site, world.idp) == []
    before = alice.signs_in_to(site)
    assert alice.signs_out_at(world.idp).states[site.id] in ("confirmed", "notified")
    assert not site.is_signed_in(before)

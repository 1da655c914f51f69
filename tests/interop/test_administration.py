import pytest

from tests.interop.lab import simplesamlphp_idp
from tests.kit.saml_wire import FORMATS

pytestmark = pytest.mark.xdist_group("interop")


def test_the_check_finds_out_what_each_real_peer_needs(world):
    shib, mellon, ssp = peers = world.peers()
    found = {}
    try:
        for peer in peers:
            command = ["app", "check", peer.id, "--url", peer.protected_url, "--user", "alice"]
            check = world.idp.json(*command, "--logout-url", peer.logout_url)
            found[peer] = check["ends_session"]
            assert check["from_app"]["ends_session"]
            assert check["from_app"]["ends_our_session"]
            assert "from-app" not in " ".join(check["advice"])
        world.idp.add_user("carol")
        before = world.browser().signs_in_to(*peers, username="carol")
        world.idp.run("logout", "--user", "carol")
    finally:
        for peer in peers:
            world.idp.run("app", "remove", peer.id)

    everything = {"top-level": True, "no-cookie": True, "soap": True}
    assert found[shib] == everything | {"top-level-artifact": True, "top-level-post": True}
    assert found[mellon] == everything
    assert found[ssp] == {"top-level": True, "no-cookie": False}
    assert [peer.is_signed_in(before) for peer in peers] == [False, False, True]


def test_a_site_moves_from_simplesamlphp_with_its_users_identifiers(world, deploy):
    former, idp = world.lab.start("ssp-idp", name_format="persistent"), deploy()
    wiki = idp.start_app("wiki", name_id_formats=(FORMATS["persistent"],))
    wiki.reads(former.metadata.read_bytes())
    simplesamlphp_idp.trust(former, wiki.metadata())
    world.browser().signs_in_to(wiki)

    identity = ["--key", former.key, "--certificate", former.certificate, "--entity-id", former.id]
    salt = ["--salt-stdin", "simplesamlphp"]
    idp.run("keys", "import", *identity, *salt, stdin=simplesamlphp_idp.SALT)
    idp.stop()
    idp.start()
    idp.load(wiki)
    alice = world.browser()
    alice.open(f"{idp.url}/idp/sso/start?app={wiki.id}")
    alice.sign_in()

    old, new = wiki.responses
    assert (new.name_id, new.qualifiers["Format"]) == (old.name_id, FORMATS["persistent"])

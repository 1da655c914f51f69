"""Whoever has no password cannot make the store grow without bound.

These are well-formed requests. tests/fuzz sends noise to every route.
"""

from idp.protocols.saml import entity
from idp.users import throttle
from tests.kit.browser import PASSWORD, Browser
from tests.kit.contents import contents
from tests.kit.federation import Federation
from tests.kit.upstream import connect


def at(address, browser=None):
    browser = browser or Browser()
    browser.headers["X-Forwarded-For"] = address
    return browser


def test_beginning_a_sign_in_or_a_logout_stores_nothing(idp, deploy):
    wiki, chat = idp.add_app("wiki"), idp.add_client("chat")
    courses, portal = idp.add_cas_app("courses"), idp.add_wsfed_app("portal")
    connect(idp, deploy(host="127.0.0.2"), "saml")
    Browser().signs_in_to(wiki, chat)
    unsigned = [wiki.authn_request(), wiki.authn_request(IsPassive="true"), wiki.logout_request()]
    trips = [wiki.trip(xml, by, "back", None) for xml in unsigned for by in ("redirect", "post")]
    urls = [chat.authorize_url(), chat.authorize_url(prompt="none"), portal.sts_url()]
    urls += [chat.logout_url(id_token_hint=None, client_id="chat")]
    urls += [courses.cas_url("login", service=courses.held_url, gateway=g) for g in (True, False)]
    urls += [courses.logout_url(), portal.logout_url(), f"{idp.url}/idp/sso/start?app={wiki.id}"]
    urls += [f"{idp.url}/idp/{path}" for path in ("upstream/corp/start", "account", "admin")]
    before = contents(idp.core.store.redis)

    pages = [Browser().open(*trip) for trip in trips] + [Browser().open(url) for url in urls]

    assert all(page.status < 400 or "Declined" in page.text for page in pages)
    assert contents(idp.core.store.redis) == before


def test_made_up_names_from_many_addresses_share_a_fixed_number_of_counters(
    deploy, alice, monkeypatch
):
    monkeypatch.setattr(throttle, "COUNTERS_OF_A_KIND", 2)
    idp = deploy(server_proxies=1)
    url = idp.add_client("chat").provider["introspection_endpoint"]
    alice.open(f"{idp.url}/idp/login")
    alice.sign_in()
    alice.signs_out_at(idp)
    client = idp.core.store.redis
    before = set(contents(client))

    for number in range(15):
        stranger = at(f"2001:db8:{number}::1")
        stranger.open(f"{idp.url}/idp/login")
        stranger.sign_in(f"user{number}", "guess")
        stranger.open(url, {"client_id": "chat", "client_secret": "guess", "token": "a"})

    added = set(contents(client)) - before
    assert 4 <= len(added) <= 4 * 2
    assert all(0 < client.ttl(key) <= 300 for key in added)
    # The flood has used up what strangers share, but not the tries of a browser that we know.
    at("2001:db8:1::1", alice).open(f"{idp.url}/idp/login")
    assert "You are signed in" in alice.sign_in("alice", PASSWORD).text


def test_a_password_that_costs_no_hash_fills_no_counter(idp, alice):
    alice.open(f"{idp.url}/idp/login")
    before = contents(idp.core.store.redis)

    for password in ("", "a" * 1025):
        assert "is wrong" in alice.sign_in("alice", password).text

    assert contents(idp.core.store.redis) == before


def test_made_up_issuers_are_remembered_only_until_look_ups_pause(idp, tmp_path, request):
    federation, wiki = Federation(tmp_path), idp.start_app("wiki")
    request.addfinalizer(federation.server.stop)
    idp.run("metadata", "mdq", federation.server.url, "--certificate", federation.certificate)
    before = set(contents(idp.core.store.redis))

    for number in range(150):
        xml = wiki.authn_request().replace(wiki.id, f"urn:made-up:{number}")
        assert wiki.send(Browser(), xml, key=None).status == 400

    assert len(set(contents(idp.core.store.redis)) - before) == 120 + 1


def test_only_the_latest_messages_that_go_by_artifact_are_kept(idp, alice, monkeypatch):
    monkeypatch.setattr(entity, "MAX_MESSAGES_KEPT", 3)
    wiki = idp.add_app("wiki", slo=("artifact",))
    signed_in = alice.signs_in_to(wiki)
    unknown = {"name_id": "nobody", "indexes": ["none"]}
    before = set(contents(idp.core.store.redis))

    for _ in range(10):
        passive = wiki.authn_request(IsPassive="true", AssertionConsumerServiceIndex=1)
        for xml in (passive, wiki.logout_request(**unknown)):
            answer = Browser().http.get(wiki.trip(xml, key=None)[0], allow_redirects=False)
            assert "SAMLart" in answer.headers["Location"]
        assert wiki.send(Browser(), wiki.authn_request(), "artifact").asks_for_password

    assert len(set(contents(idp.core.store.redis)) - before) == 2 * (3 + 1)
    alice.open(wiki.logout_url("artifact"))
    assert wiki.logout_responses[-1].status == "Success"
    assert not idp.is_signed_in(signed_in)

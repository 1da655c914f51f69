"""Who an upstream identity is here, and which answers are believed."""

import re
from urllib.parse import parse_qsl, urlsplit

import pytest

from idp.protocols.oidc.provider import Provider
from tests.kit import saml_wire as wire
from tests.kit.browser import PASSWORD, Browser
from tests.kit.upstream import choose_upstream, connect, through_upstream, upstream_user

UID, MAIL = "urn:oid:0.9.2342.19200300.100.1.1", "urn:oid:0.9.2342.19200300.100.1.3"


def test_a_namesake_with_the_same_mail_is_somebody_else(idp, alice, protocol):
    wiki = idp.add_app("wiki", "name_id=persistent")
    Browser().signs_in_to(wiki)

    through_upstream(alice, wiki)
    through_upstream(Browser(), wiki)

    local, first, second = wiki.responses
    assert local.name_id != first.name_id == second.name_id
    (name,) = first.attributes[UID]
    assert (second.attributes[UID], first.attributes[MAIL]) == ([name], ["alice@example.org"])
    assert "kept by" in idp.run(
        "user", "passwd", name, "--password-stdin", stdin=PASSWORD, fails=True
    )
    idp.run("user", "disable", name)
    stranger = Browser()
    stranger.open(wiki.protected_url)
    choose_upstream(stranger)
    assert "disabled" in stranger.sign_in().text


def test_nobody_chooses_their_name_or_gets_that_of_a_removed_user(idp, protocol):
    wiki = idp.add_app("wiki")
    through_upstream(Browser(), wiki)
    idp.run("user", "remove", upstream_user(idp))

    through_upstream(Browser(), wiki)

    first, second = (each.attributes[UID][0] for each in wiki.responses)
    assert first != second
    assert all(re.fullmatch("[0-9a-f]{16}@corp", name) for name in (first, second))


def test_attributes_are_mapped_and_an_administrator_can_link_accounts(idp, upstream, protocol):
    wiki = idp.add_app("wiki", "release=uid,team")
    theirs = {"saml": ("displayName", "uid"), "oidc": ("name", "preferred_username")}[protocol]
    idp.run("upstream", "set", "corp", f"attributes={theirs[0]}=team", f"subject={theirs[1]}")
    through_upstream(Browser(), wiki)

    idp.run("upstream", "link", "corp", "alice", "alice")
    through_upstream(Browser(), wiki)

    assert [each.attributes for each in wiki.responses] == [
        {UID: [upstream_user(idp)], "team": ["Alice"]},
        {UID: ["alice"]},
    ]
    idp.run("upstream", "unlink", "corp", "alice")
    through_upstream(Browser(), wiki)
    assert wiki.responses[-1].attributes[UID] != ["alice"]


def test_a_demand_for_a_new_sign_in_is_passed_on(idp, upstream, alice, protocol):
    wiki = idp.add_app("wiki")
    through_upstream(alice, wiki)

    wiki.send(alice, wiki.authn_request(ForceAuthn="true"))

    assert choose_upstream(alice).url.startswith(upstream.url)
    alice.sign_in()
    assert [each.status for each in wiki.responses] == ["Success"] * 2
    assert len(idp.sessions()) == 1


def test_an_answer_signs_in_only_the_browser_that_asked_and_only_once(
    idp, upstream, alice, protocol
):
    wiki = idp.add_app("wiki")
    alice.open(f"{upstream.url}/idp/login")
    alice.sign_in()

    def answer():
        url = f"{idp.url}/idp/upstream/corp/start"
        while (response := alice.http.get(url, allow_redirects=False)).is_redirect:
            if "callback?" in (url := response.headers["Location"]):
                return url, None
        (form,) = alice.open(url, follow=False).all("//form")
        return form.action, dict(form.form_values())

    victim, held = Browser(), answer()
    assert "another browser" in victim.open(*held).text
    held, twin = answer(), alice.copy()
    assert "You are signed in" in alice.open(*held).text
    assert twin.open(*held).status == 400
    assert victim.open(wiki.protected_url).asks_for_password


def test_a_key_that_the_provider_has_not_published_is_refused(
    idp, upstream, alice, protocol, monkeypatch
):
    forged = type(upstream.core.keys.current("signing"))(
        wire.key("x").private, wire.key("x").certificate
    )
    monkeypatch.setattr(upstream.core.keys, "current", lambda purpose: forged)
    alice.open(f"{idp.url}/idp/upstream/corp/start")

    assert "not valid" in alice.sign_in().text
    assert idp.sessions() == []


def test_with_no_passwords_the_browser_goes_straight_upstream(deploy, upstream, alice):
    idp = deploy(signin_passwords=False)
    connect(idp, upstream, "oidc")
    wiki = idp.add_app("wiki")

    assert alice.open(wiki.protected_url).url.startswith(upstream.url)
    sent = next(url for url, _ in alice.history if "/authorize" in url)
    assert {"nonce", "code_challenge"} <= dict(parse_qsl(urlsplit(sent).query)).keys()
    alice.sign_in()
    assert wiki.is_signed_in(alice)
    assert "100%" not in str(idp.core.store.redis.hgetall("lastcall:{apps}:registrations"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["saml", "corp", "{url}/idp/upstream/metadata"], "0 such"),
        (["saml", "Bad Name", "{url}/idp/metadata"], "cannot be an upstream's name"),
        (["oidc", "corp", "--client-id=c", "--issuer={url}/other"], "discovery document"),
    ],
)
def test_a_provider_that_cannot_be_used_is_refused_by_its_cause(idp, arguments, cause):
    words = [word.format(url=idp.url) for word in arguments]
    assert cause in idp.run("upstream", "add", *words, fails=True)


def test_a_provider_that_does_not_say_when_gives_no_new_sign_in(idp, upstream, alice, monkeypatch):
    connect(idp, upstream, "oidc")
    wiki, sign = idp.add_app("wiki"), Provider.sign
    monkeypatch.setattr(
        Provider, "sign", lambda we, claims, *more: sign(we, claims | {"auth_time": None}, *more)
    )
    through_upstream(alice, wiki)

    wiki.send(alice, wiki.authn_request(ForceAuthn="true"))
    choose_upstream(alice)

    assert "made do with an old one" in alice.sign_in().text


def test_our_session_ends_no_later_than_the_provider_allows(idp, deploy, alice):
    connect(idp, deploy(host="127.0.0.2", session_lifetime_seconds=600), "saml")
    through_upstream(alice, idp.add_app("wiki"))

    idp.clock.advance(901)

    assert not idp.is_signed_in(alice)


@pytest.mark.parametrize("claim", ["SUB", "Sub"])
def test_a_claim_that_differs_in_case_does_not_stand_in_for_the_subject(idp, upstream, claim):
    connect(idp, upstream, "oidc")
    wiki, mallory = idp.add_app("wiki", "name_id=persistent"), Browser()
    upstream.run("app", "set", "downstream", f"release={claim}")
    upstream.add_user("mallory", f"{claim}={upstream.core.users.get('alice').id}")
    through_upstream(Browser(), wiki)

    mallory.open(wiki.protected_url)
    choose_upstream(mallory)
    mallory.sign_in("mallory")

    first, second = wiki.responses
    assert first.name_id != second.name_id

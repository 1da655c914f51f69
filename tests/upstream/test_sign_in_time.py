"""What a provider says of when the user signed in, and trips to it that the user did not choose."""

import pytest

from idp.protocols.oidc.provider import Provider
from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.upstream import choose_upstream, connect, through_upstream, upstream_user

ABSENT = object()


@pytest.fixture
def states(idp, upstream, monkeypatch):
    """Has an OpenID Provider put this in place of its auth_time."""
    connect(idp, upstream, "oidc")
    sign = Provider.sign

    def state(value):
        def altered(we, claims, *more):
            if we.issuer == upstream.url:
                claims = {
                    k: v for k, v in (claims | {"auth_time": value}).items() if v is not ABSENT
                }
            return sign(we, claims, *more)

        monkeypatch.setattr(Provider, "sign", altered)

    return state


def start(idp):
    return f"{idp.url}/idp/upstream/corp/start"


def test_a_sign_in_with_no_usable_time_meets_no_demand_for_a_new_one(idp, alice, states):
    wiki, chat = idp.add_app("wiki"), idp.add_client("chat")
    courses, intranet = idp.add_cas_app("courses"), idp.add_wsfed_app("intranet")
    states(ABSENT)
    through_upstream(alice, wiki, chat)
    demands = [
        wiki.trip(wiki.authn_request(ForceAuthn="true"))[0],
        chat.authorize_url(prompt="login"),
        chat.authorize_url(max_age=9_999_999_999),
        courses.cas_url("login", service=courses.protected_url, renew="true"),
        intranet.sts_url(wfresh=0),
        f"{idp.url}/idp/account/factors",
    ]
    pages = [alice.open(url).url for url in demands]
    now = int(idp.clock())

    for value in (ABSENT, None, 0, True, str(now), now + 170, now + 86400, now * 1000):
        states(value)
        assert "You are signed in" in alice.open(start(idp)).text
        assert all(alice.open(page).asks_for_password for page in pages), value


def test_apps_are_not_told_that_an_undated_sign_in_was_just_now(idp, alice, states):
    wiki, chat = idp.add_app("wiki"), idp.add_client("chat")
    states(ABSENT)

    through_upstream(alice, wiki, chat)

    assert "auth_time" not in chat.sign_ins[0]["claims"]
    assert wire.one(wiki.responses[0].assertion, ".//@AuthnInstant") == "1970-01-01T00:00:00Z"
    assert not idp.sessions()[0]["signed_in_at"].startswith("1970")


def test_a_provider_that_ignores_the_demand_is_not_covered_by_clock_skew(
    idp, upstream, alice, states
):
    wiki = idp.add_app("wiki")
    through_upstream(alice, wiki)
    states(int(idp.clock()) - 60)

    wiki.send(alice, wiki.authn_request(ForceAuthn="true"))
    choose_upstream(alice)

    assert "made do with an old one" in alice.sign_in().text


@pytest.mark.parametrize("ahead", [100, -100])
def test_a_providers_wrong_clock_neither_makes_nor_spoils_a_new_sign_in(
    idp, upstream, alice, protocol, ahead
):
    wiki = idp.add_app("wiki")
    upstream.clock.advance(ahead)
    through_upstream(alice, wiki)
    for clock in (idp.clock, upstream.clock):
        clock.advance(30)
    address = wiki.send(alice, wiki.authn_request(ForceAuthn="true")).url

    alice.open(start(idp))
    assert alice.open(address).asks_for_password

    choose_upstream(alice)
    alice.sign_in()
    assert [each.status for each in wiki.responses] == ["Success"] * 2


def test_a_link_from_elsewhere_signs_nobody_out(idp, upstream, alice, protocol):
    wiki = idp.add_app("wiki", slo=("soap",))
    before = alice.signs_in_to(wiki)
    alice.open(f"{upstream.url}/idp/login")
    alice.sign_in()
    (strangers_link,) = Browser().open(f"{idp.url}/idp/login").all("//*[@data-upstream]/@href")

    for url in (start(idp), idp.url + strangers_link):
        assert "Another account is signed in" in alice.open(url).text
        assert wiki.is_signed_in(before)
        assert idp.is_signed_in(before)

    choose_upstream(alice)
    assert not wiki.is_signed_in(before)
    assert [each["user"] for each in idp.sessions()] == [upstream_user(idp)]


def test_nor_does_one_that_our_sign_in_page_passes_on(deploy, upstream, alice):
    idp = deploy(signin_passwords=False, session_idle_seconds=60)
    connect(idp, upstream, "oidc")
    upstream.add_user("bob")
    wiki, bob = idp.add_app("wiki", slo=("soap",)), Browser()
    before = alice.signs_in_to(wiki)
    bob.open(f"{upstream.url}/idp/login")
    bob.sign_in("bob")
    alice.http.cookies.update(bob.http.cookies)
    idp.clock.advance(61)

    alice.headers["Sec-Fetch-Site"] = "cross-site"

    assert "Another account is signed in" in alice.open(f"{idp.url}/idp/login").text
    assert wiki.is_signed_in(before)


def test_a_link_from_elsewhere_does_not_weaken_or_lengthen_a_session(idp, alice, protocol):
    wiki = idp.add_app("wiki")
    before = through_upstream(alice, wiki)
    (session,) = idp.sessions()
    idp.clock.advance(60)

    alice.open(start(idp))

    assert idp.is_signed_in(before)
    assert idp.sessions()[0]["expires_at"] == session["expires_at"]

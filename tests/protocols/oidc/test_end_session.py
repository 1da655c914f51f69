"""RP-initiated logout. The ids name the cases of the OpenID Foundation's plans that each covers."""

from urllib.parse import urlencode

import pytest

from idp.protocols.oidc.provider import Provider
from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.oidc_app import encode, signed_jwt

NOT_ASSOCIATED = "post_logout_uri_not_associated_with_client"


@pytest.fixture
def cast(idp, alice):
    chat, wiki = idp.add_client("chat"), idp.add_app("wiki")
    return chat, wiki, alice.signs_in_to(chat, wiki)


def signed_in(idp, chat, wiki, before):
    """True or False, if all agree."""
    passive = "code" in chat.authorize(before.copy(), prompt="none")
    (verdict,) = {passive, chat.is_signed_in(before), wiki.is_signed_in(before)}
    return verdict


@pytest.mark.parametrize("path", ["/idp/oidc/end_session", "/end_session"])
@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize(
    ("state", "query"),
    [("s &1", "?state=s+%261"), (None, "")],
    ids=["rp-initiated-logout", "no-state"],
)
def test_a_hint_signs_out_of_everything_and_returns(idp, alice, cast, path, method, state, query):
    chat = cast[0]
    given = chat.logout_parameters(state=state, client_id="chat", ui_locales="de", logout_hint="a")

    if method == "GET":
        alice.open(f"{idp.url}{path}?{urlencode(given)}")
    else:
        alice.open(idp.url + path, given, cross_site=True)

    assert alice.page.url == f"{chat.url}/bye{query}"
    assert not signed_in(idp, *cast)


def test_no_post_logout_redirect_uri_ends_on_our_page(idp, alice, cast):
    assert (
        "You are signed out" in alice.open(cast[0].logout_url(post_logout_redirect_uri=None)).text
    )
    assert not signed_in(idp, *cast)


@pytest.mark.parametrize(
    "kept",
    [[], ["state"], ["post_logout_redirect_uri", "state"]],
    ids=["no-params", "only-state", "no-id-token-hint"],
)
def test_with_no_hint_the_user_confirms_and_is_not_redirected(idp, alice, cast, kept):
    given = {name: cast[0].logout_parameters()[name] for name in kept}

    alice.open(f"{idp.url}/end_session?{urlencode(given)}")
    assert signed_in(idp, *cast)

    assert "You are signed out" in alice.choose("all").text
    assert not signed_in(idp, *cast)


def test_a_client_id_earns_the_redirect_but_not_if_the_user_cancels(idp, alice, cast):
    url = cast[0].logout_url(id_token_hint=None, client_id="chat")

    alice.open(url)
    assert alice.choose("cancel").url.startswith(idp.url)
    assert signed_in(idp, *cast)

    alice.open(url)
    assert alice.choose("all").url.startswith(f"{cast[0].url}/bye")
    assert not signed_in(idp, *cast)


def test_a_configured_address_follows_a_logout_that_no_app_awaits(deploy, alice):
    idp = deploy(logout_signed_out_url="https://www.example.edu/bye", logout_wait_seconds=10)
    alice.signs_in_to(idp.add_client("chat"))
    alice.open(f"{idp.url}/end_session")

    page = alice.choose("all", follow=False)

    assert page.all("//*[@data-continue]/@href") == ["https://www.example.edu/bye"]


BAD = {
    "bad-id-token-hint": lambda app: signed_jwt(app.sign_ins[0]["claims"], wire.key("stranger")),
    "modified-id-token-hint": lambda app: (
        f"{encode({'alg': 'none'})}.{encode(app.sign_ins[0]['claims'])}."
    ),
    "an-access-token": lambda app: app.sign_ins[0]["access_token"],
}


@pytest.mark.parametrize("case", BAD)
def test_an_invalid_hint_ends_nothing(idp, alice, cast, case):
    url = cast[0].logout_url(id_token_hint=BAD[case](cast[0]))

    page = alice.open(url)

    assert (page.status, "id_token_hint" in page.text) == (400, True)
    assert alice.http.get(url).json()["error"] == "invalid_id_token_hint"
    assert signed_in(idp, *cast)


def test_a_hint_must_agree_with_client_id_and_session_id(idp, alice, cast):
    chat, forum = cast[0], idp.add_client("forum")
    Browser().signs_in_to(chat)
    hint, other_sid = chat.sign_ins[0]["id_token"], chat.sign_ins[1]["claims"]["sid"]

    for changes in [{"client_id": forum.id}, {"session_id": "unknown"}, {"session_id": other_sid}]:
        assert alice.open(chat.logout_url(id_token_hint=hint, **changes)).status == 400
    assert alice.open(f"{idp.url}/end_session?session_id=unknown").status == 400
    sid = chat.sign_ins[0]["claims"]["sid"]
    assert alice.open(f"{idp.url}/end_session?session_id={sid}").asks_to_confirm
    assert signed_in(idp, *cast)

    alice.open(chat.logout_url(id_token_hint=hint, session_id=sid))
    assert not signed_in(idp, *cast)


@pytest.mark.parametrize(
    "tail", ["/other", "/bye?foo=bar"], ids=["bad-post-logout-redirect-uri", "query-added"]
)
def test_an_unregistered_address_gets_no_redirect_but_the_logout_happens(idp, alice, cast, tail):
    page = alice.open(cast[0].logout_url(post_logout_redirect_uri=cast[0].url + tail))

    assert (page.status, NOT_ASSOCIATED in page.text) == (400, True)
    assert page.url.startswith(idp.url)
    assert not signed_in(idp, *cast)


def test_a_program_gets_that_error_as_json(idp, alice, cast):
    chat, _, before = cast

    answer = chat.http.get(chat.logout_url(post_logout_redirect_uri=f"{chat.url}/other"))

    assert (answer.status_code, answer.json()["error"]) == (400, NOT_ASSOCIATED)
    assert not chat.is_signed_in(before)


@pytest.mark.parametrize("switched_on", [True, False])
def test_the_allow_list_admits_no_look_alike(deploy, alice, switched_on):
    idp = deploy(
        oidc_allow_unregistered_return=switched_on,
        oidc_return_allow_list="https://*.example.edu/bye/*,https://www.example.org/",
    )
    chat = idp.add_client("chat")
    alice.signs_in_to(chat)
    idp.run("logout", "--all")

    def is_allowed(uri):
        url = chat.logout_url(post_logout_redirect_uri=uri)
        return chat.http.get(url, allow_redirects=False).status_code == 303

    for uri in ["https://a.example.edu/bye/now?x=1", "https://www.example.org"]:
        assert is_allowed(uri) == switched_on
    for uri in [
        "https://a.example.edu.evil.test/bye/",
        "https://evilexample.edu/bye/",
        "https://a.example.edu@evil.test/bye/",
        "https://evil.test\\.example.edu/bye/",
        "https://a.example.edu:8443/bye/",
        "https://a.example.edu/byebye",
        "https://a.example.edu/bye/%2e%2e/go",
        "https://www.example.org/go",
    ]:
        assert not is_allowed(uri)


def test_an_expired_hint_will_do_and_being_signed_out_already_is_no_error(idp, alice, cast):
    idp.clock.advance(4000)

    for browser in (alice, alice, Browser()):
        assert browser.open(cast[0].logout_url()).url.startswith(f"{cast[0].url}/bye")
        assert not signed_in(idp, *cast)


def test_a_hint_from_another_session_needs_confirming_and_ends_only_this_one(idp, alice, cast):
    phone = Browser().signs_in_to(cast[0])

    assert alice.open(cast[0].logout_url()).asks_to_confirm
    alice.choose("all")

    assert not signed_in(idp, *cast)
    assert cast[0].is_signed_in(phone)


def test_a_logout_token_is_no_hint(alice, cast, idp):
    chat = cast[0]
    claims = chat.sign_ins[0]["claims"]
    token = Provider(idp.core).sign(claims, 120, "logout+jwt")

    assert alice.open(chat.logout_url(id_token_hint=token)).status == 400


def test_discovery_follows_the_settings(deploy):
    def discovered(idp):
        document = idp.add_client("chat").provider
        flags = [
            f"{side}channel_logout{part}_supported"
            for side in ("back", "front")
            for part in ("", "_session")
        ]
        return ["end_session_endpoint" in document, *(document[flag] for flag in flags)]

    assert discovered(deploy()) == [True] * 5
    idp = deploy(
        oidc_end_session=False,
        oidc_backchannel_logout=False,
        oidc_frontchannel_logout_session=False,
    )
    assert discovered(idp) == [False, False, False, True, False]
    assert Browser().open(f"{idp.url}/end_session").status == 404
    assert discovered(deploy(oidc_frontchannel_logout=False)) == [True, True, True, False, False]


def test_a_live_session_id_without_a_hint_or_a_cookie_is_not_answered_as_ended(idp, alice):
    chat = idp.add_client("chat")
    alice.signs_in_to(chat)
    sid = chat.sign_ins[0]["claims"]["sid"]

    page = Browser().open(chat.logout_url(id_token_hint=None, client_id="chat", session_id=sid))

    assert (page.status, idp.is_signed_in(alice)) == (400, True)

"""Two spellings of one address are one address, and an answer goes to the registered one."""

from urllib.parse import parse_qs, urlencode, urlsplit

import pytest

from idp.common import urls
from tests.kit.browser import Browser

ADDRESS = "https://shop.example/a%20b/acs?next=/x&q=1+2"
EXACT = [
    "https://shop.example:443/a%20b/acs?next=/x&q=1+2",
    "HTTPS://Shop.EXAMPLE/a%20b/acs?next=/x&q=1+2",
]
RESPELT = [
    "https://shop.example/%61%20b/./acs?next=%2fx&q=1%202",
    "https://shop.example/a%20b/acs;jsessionid=A1.node-2?next=%2Fx&q=1+2",
]
EQUAL = EXACT + RESPELT
OTHER = [
    "http://shop.example/a%20b/acs?next=/x&q=1+2",
    "https://shop.example:8443/a%20b/acs?next=/x&q=1+2",
    "https://shop.example.evil.test/a%20b/acs?next=/x&q=1+2",
    "https://shop.example@evil.test/a%20b/acs?next=/x&q=1+2",
    "https://shop.example/a%20b/ACS?next=/x&q=1+2",
    "https://shop.example/a%20b/acs/?next=/x&q=1+2",
    "https://shop.example/a%20b/x/../acs?next=/x&q=1+2",
    "https://shop.example/a%20b/acs;v=2?next=/x&q=1+2",
    "https://shop.example/a%20b/acs?next=/y&q=1+2",
    "https://shop.example/a%20b/acs",
]


@pytest.fixture
def alice(idp):
    """Signed in. She follows no answer, since the shop does not exist."""
    browser = Browser()
    browser.open(f"{idp.url}/idp/login")
    browser.sign_in()
    return browser


def get(browser, url):
    return browser.http.get(url, allow_redirects=False)


def query_of(answer):
    return parse_qs(urlsplit(answer.headers["Location"]).query)


@pytest.mark.parametrize(
    ("first", "second", "are_equal"),
    [
        ("https://shop.example", "https://shop.example/?", True),
        ("http://localhost:80/é", "http://localhost/%c3%a9", True),
        ("https://[0:0::1]:0443/", "https://[::1]/", True),
        ("https://shop.example/a%2Fb", "https://shop.example/a/b", False),
        ("https://shop.example/?a=1%26b", "https://shop.example/?a=1&b", False),
        ("https://shop.example/%FF", "https://shop.example/%FE", False),
        ("https://shop.example/\ud800", "https://shop.example/", False),
        ("", "", False),
    ],
)
def test_only_what_cannot_change_the_meaning_is_ignored(first, second, are_equal):
    assert urls.same_address(first, second) == are_equal


def test_a_saml_answer_goes_to_the_address_in_the_metadata(idp, alice, tmp_path):
    shop = idp.start_app("shop")
    metadata = shop.metadata().replace(f"{shop.url}/acs", ADDRESS.replace("&", "&amp;"))
    (tmp_path / "shop.xml").write_text(metadata)
    idp.run("metadata", "load", tmp_path / "shop.xml")

    def answer(spelling):
        url, _ = shop.trip(shop.authn_request(AssertionConsumerServiceURL=spelling))
        return alice.open(url, follow=False)

    assert [answer(each).all("//form/@action") for each in EQUAL] == [[ADDRESS]] * len(EQUAL)
    assert {answer(each).status for each in OTHER} == {400}


def test_a_redirect_uri_may_differ_only_in_its_hosts_case_and_a_default_port(idp, alice):
    shop = idp.add_client("shop", options=["--redirect-uri", ADDRESS])

    for spelling in EXACT:
        answer = get(alice, shop.authorize_url(redirect_uri=spelling))
        assert answer.headers["Location"].startswith(f"{ADDRESS}&code=")
        assert shop.redeem(query_of(answer)["code"][0], redirect_uri=spelling).ok
    for spelling in (*RESPELT, *OTHER, f"{ADDRESS}#x"):
        assert get(alice, shop.authorize_url(redirect_uri=spelling)).status_code == 400, spelling


@pytest.mark.parametrize("is_registered", [True, False])
def test_so_may_the_address_after_a_logout(deploy, is_registered):
    allowed = "" if is_registered else ADDRESS
    idp = deploy(oidc_allow_unregistered_return=True, oidc_return_allow_list=allowed or None)
    shop = idp.add_client("shop", options=["--post-logout-redirect-uri", ADDRESS] * is_registered)
    Browser().signs_in_to(shop)
    idp.run("logout", "--all")

    def way_on(spelling):
        url = shop.logout_url(post_logout_redirect_uri=spelling, state=None)
        return get(Browser(), url).headers.get("Location")

    assert [way_on(each) for each in EXACT] == [ADDRESS] * len(EXACT)
    assert {way_on(each) for each in (*RESPELT, *OTHER, f"{ADDRESS}#x")} == {None}


def test_a_wreply_may_be_spelt_otherwise(idp, alice):
    idp.run("app", "add", "wsfed", "urn:shop", "--reply-url", ADDRESS)

    for spelling in EQUAL:
        query = urlencode({"wa": "wsignin1.0", "wtrealm": "urn:shop", "wreply": spelling})
        assert "wresult" in get(alice, f"{idp.url}/idp/wsfed?{query}").text


def test_a_cas_service_may_be_spelt_otherwise_at_validation(idp, alice):
    client = idp.add_cas_app("client")
    idp.run("app", "add", "cas", "shop", "--service", "https://shop.example:443/")

    def validates(at_login, at_validation):
        (ticket,) = query_of(get(alice, client.cas_url("login", service=at_login)))["ticket"]
        return "user" in client.ask(ticket=ticket, service=at_validation)

    for spelling in (*EQUAL, ADDRESS.replace("/acs", "%2Facs"), f"{ADDRESS}#top"):
        assert validates(ADDRESS, spelling)
        assert validates(spelling, ADDRESS)
    assert not any(validates(ADDRESS, spelling) for spelling in OTHER)

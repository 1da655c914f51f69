"""Sign-in pages that are left open overnight."""

import pytest

from tests.kit.browser import Browser
from tests.kit.totp import enrolled
from tests.kit.upstream import choose_upstream, connect

NIGHT = 14 * 3600


def way_back(page):
    assert "has expired" in page.text
    (link,) = page.all("//a[@data-continue]/@href")
    return link


@pytest.mark.parametrize("kind", ["app", "client", "cas_app", "wsfed_app"])
def test_a_sign_in_page_left_overnight_leads_back_to_the_app(idp, alice, kind):
    app = getattr(idp, f"add_{kind}")("wiki")
    address = alice.open(app.protected_url).url
    idp.clock.advance(NIGHT)

    reloaded, submitted = alice.copy().open(address), alice.sign_in()

    wanted = app.protected_url if kind == "cas_app" else f"{app.url}/"
    assert way_back(reloaded) == way_back(submitted) == wanted
    assert not alice.open(app.protected_url).asks_for_password
    assert app.is_signed_in(alice)


def test_it_leads_as_near_to_the_page_that_was_wanted_as_is_safe(idp, alice):
    wiki = idp.add_app("wiki")
    chat = idp.add_client("chat", options=["--redirect-uri", "org.example.chat:/done"])
    states = [f"{wiki.url}/page?a=1", "https://evil.test/", "javascript:alert(1)"]
    pages = [wiki.send(alice, wiki.authn_request(), relay_state=state).url for state in states]
    native = alice.open(chat.authorize_url(redirect_uri="org.example.chat:/done")).url
    unsolicited = alice.open(f"{idp.url}/idp/sso/start?app={wiki.id}").url
    idp.clock.advance(NIGHT)

    assert [way_back(alice.open(page)) for page in pages] == [states[0], *[f"{wiki.url}/"] * 2]
    assert way_back(alice.open(native)).startswith("org.example.chat:/done?error=login_required")
    alice.open(way_back(alice.open(unsolicited)))
    alice.sign_in()
    assert wiki.is_signed_in(alice)
    idp.run("app", "remove", wiki.id)
    for page in (pages[0], native.replace("request=", "request=x")):
        assert (alice.open(page).status, alice.page.all("//*[@data-continue]")) == (400, [])


def test_so_do_the_pages_that_follow_it(idp, alice):
    chat = idp.add_client("chat", "consent=true")
    payroll = idp.add_client("payroll", "require_mfa=true")
    idp.add_user("bob")
    phone, asked, enrolling = enrolled(idp, Browser(), "bob"), Browser(), Browser()
    for browser, app, name in [
        (alice, chat, "alice"),
        (enrolling, payroll, "alice"),
        (asked, chat, "bob"),
    ]:
        browser.open(app.protected_url)
        browser.sign_in(name)
    idp.clock.advance(NIGHT)

    assert way_back(alice.submit(answer="allow")) == f"{chat.url}/"
    assert way_back(asked.submit(code=phone.code())) == f"{chat.url}/"
    assert way_back(enrolling.submit("//form[@data-totp]", code="123456")) == f"{payroll.url}/"


def test_a_sign_in_to_one_of_our_own_pages_just_goes_on(idp, alice):
    alice.open(f"{idp.url}/idp/account")
    idp.clock.advance(NIGHT)

    assert alice.sign_in().url == f"{idp.url}/idp/account"


@pytest.mark.parametrize("protocol", ["saml", "oidc"])
def test_so_does_a_night_at_an_upstream_provider(idp, deploy, alice, protocol):
    upstream = deploy(host="127.0.0.2")
    connect(idp, upstream, protocol)
    wiki, undecided = idp.add_app("wiki"), Browser()
    undecided.open(wiki.protected_url)
    alice.open(wiki.protected_url)
    choose_upstream(alice)
    for clock in (idp.clock, upstream.clock):
        clock.advance(2 * 3600)

    assert way_back(alice.sign_in()) == f"{wiki.url}/"
    assert idp.sessions() == []
    idp.clock.advance(NIGHT)
    assert way_back(choose_upstream(undecided)) == f"{wiki.url}/"

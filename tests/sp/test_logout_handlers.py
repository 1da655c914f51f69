"""Each logout initiator, and each of its options."""

import base64
import re
import zlib
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest
from lxml import etree

from idp.common.errors import Problem
from idp.sp import AdfsLogout, ChainedLogout, LocalLogout, Saml2Logout
from tests.kit import saml_wire as wire
from tests.kit.browser import Browser, Page

SECEXT = "http://schemas.xmlsoap.org/ws/2003/07/secext"


def first_step(app, browser, **link):
    """Start a logout, and look at where the browser is sent."""
    answer = browser.http.get(app.logout_url(browser, **link), allow_redirects=False)
    if answer.is_redirect:
        url, form = answer.headers["Location"], None
        fields = dict(parse_qsl(urlsplit(url).query))
    else:
        (element,) = Page(answer).all("//form")
        url, form = element.action, dict(element.form_values())
        fields = form
    data = base64.b64decode(fields.get("SAMLRequest", ""))
    xml = etree.fromstring(data if form else zlib.decompress(data, -15)) if data else None
    return SimpleNamespace(url=url, form=form, fields=fields, xml=xml, html=answer.text)


def without(pattern):
    return lambda xml: re.sub(pattern, b"", xml)


@pytest.fixture
def wiki(idp):
    return idp.add_app("wiki")


@pytest.mark.parametrize(
    ("bindings", "options", "carrier", "by_form"),
    [
        (["post", "redirect"], {}, "SAMLRequest", True),
        ([wire.BINDINGS["redirect"], "post"], {}, "SAMLRequest", False),
        (["artifact"], {}, "SAMLart", False),
        (["artifact"], {"post_artifact": True}, "SAMLart", True),
    ],
)
def test_the_first_listed_binding_is_used(idp, alice, wiki, bindings, options, carrier, by_form):
    app = idp.add_flask_app(logout=Saml2Logout(outgoing_bindings=bindings, **options))
    before = alice.signs_in_to(app, wiki)

    step = first_step(app, alice)

    assert (carrier in step.fields, step.form is not None) == (True, by_form)
    assert not app.is_signed_in(before)
    alice.open(step.url, step.form, cross_site=True)
    assert not wiki.is_signed_in(before)


@pytest.mark.parametrize(
    ("options", "edit", "lack"),
    [
        (
            {"outgoing_bindings": ["post"]},
            without(rb"<md:SingleLogoutService[^>]*POST[^>]*>"),
            "Single",
        ),
        ({}, without(rb"urn:oasis:names:tc:SAML:2.0:protocol "), "SAML 2.0 role"),
        (
            {"encryption": True},
            lambda xml: xml.replace(b'"encryption"', b'"signing"'),
            "encryption",
        ),
    ],
)
def test_saml2_warns_and_passes_when_it_cannot_send(idp, alice, caplog, options, edit, lack):
    app = idp.add_flask_app(logout=ChainedLogout(Saml2Logout(**options), LocalLogout()))
    before = alice.signs_in_to(app)
    app.sp.trust(edit(idp.metadata()))

    page = alice.open(app.logout_url(alice))

    assert "Signed out of this application" in page.text
    assert f"Saml2Logout passes: the identity provider has no {lack}" in caplog.text
    assert (app.is_signed_in(before), idp.is_signed_in(before)) == (False, True)


def test_by_default_it_is_asynchronous_and_ends_at_the_identity_provider(idp, alice, wiki):
    app = idp.add_flask_app(logout="SAML2 Local")
    alice.signs_in_to(app, wiki)

    page = alice.open(app.logout_url(alice))

    assert page.states == {app.id: "confirmed", wiki.id: "confirmed"}


@pytest.mark.parametrize("binding", ["redirect", "post", "soap"])
@pytest.mark.parametrize("is_complete", [True, False])
def test_global_and_partial_outcomes_have_their_own_pages(idp, alice, binding, is_complete):
    handler = Saml2Logout(asynchronous=False, outgoing_bindings=[binding])
    templates = {f"saml/{name}-logout.html": f"Our {name} page" for name in ("global", "partial")}
    app = idp.add_flask_app(logout=handler, templates=templates)
    other = idp.add_app("other", slo=("soap",) if is_complete else ())
    before = alice.signs_in_to(app, other)

    if alice.open(app.logout_url(alice)).states:
        alice.carry_on()

    assert alice.page.text == f"Our {'global' if is_complete else 'partial'} page"
    assert other.is_signed_in(before) != is_complete


@pytest.mark.parametrize("relay_state", ["store", "cookie", "value"])
def test_the_return_address_is_kept_through_the_relay_state(idp, alice, relay_state):
    handler = Saml2Logout(asynchronous=False, relay_state=relay_state)
    app = idp.add_flask_app(logout=handler, binding="post")
    before = alice.signs_in_to(app)

    step = first_step(app, alice, return_to="/bye?a=1&b=2")

    assert ("/bye" in step.fields["RelayState"]) == (relay_state == "value")
    assert (len(alice.http.cookies) > len(before.http.cookies)) == (relay_state == "cookie")
    assert alice.open(step.url).url == f"{app.url}/bye?a=1&b=2"


def test_the_form_has_a_template_of_its_own(idp, alice):
    form = "<form action='{{ action }}'>Ours: {{ fields | list }}</form>"
    handler = Saml2Logout(outgoing_bindings=["post"], template="ours.txt")
    app = idp.add_flask_app(logout=handler, templates={"ours.txt": form})
    alice.signs_in_to(app)

    assert "Ours: ['SAMLRequest']" in first_step(app, alice).html


@pytest.mark.parametrize("binding", ["redirect", "post"])
@pytest.mark.parametrize(
    ("when", "applies"), [(True, True), ("front", True), ("back", False), (False, False)]
)
def test_signing_and_encryption(idp, alice, binding, when, applies):
    handler = Saml2Logout(outgoing_bindings=[binding], signing=when, encryption=when)
    app = idp.add_flask_app(logout=handler)
    before = alice.signs_in_to(app)

    step = first_step(app, alice)

    wire.validate(step.xml)
    assert ("Signature" in step.fields or wire.one(step.xml, "ds:Signature") is not None) == applies
    assert (wire.one(step.xml, "a:EncryptedID") is not None) == applies
    assert alice.open(step.url, step.form, cross_site=True).asks_to_confirm != applies
    assert idp.is_signed_in(before) != applies


def test_an_identity_provider_that_is_down_leaves_the_local_session_ended(idp, alice):
    app = idp.add_flask_app(logout=Saml2Logout(outgoing_bindings=["soap"], signing="back"))
    before = alice.signs_in_to(app)
    idp.server.stop()

    page = alice.open(app.logout_url(alice, return_to="/bye"))

    assert "Partly signed out" in page.text
    assert not app.is_signed_in(before)
    assert alice.carry_on().text == "Goodbye"


def test_adfs_sends_the_return_address_as_wreply(idp, alice, wiki):
    app = idp.add_flask_app(protocol="wsfed", logout="SAML2 ADFS Local")
    before = alice.signs_in_to(app, wiki)

    step = first_step(app, alice, return_to="/bye")

    assert step.fields == {"wa": "wsignout1.0", "wtrealm": app.id, "wreply": f"{app.url}/bye"}
    alice.open(step.url)
    assert alice.choose("all").text == "Goodbye"
    assert not any(each.is_signed_in(before) for each in (app, wiki, idp))


@pytest.mark.parametrize(
    ("edit", "lack"),
    [
        (without(rb"<md:SingleLogoutService[^>]*secext[^>]*>"), "SingleLogoutService"),
        (without(f" {SECEXT}".encode()), "WS-Federation role"),
    ],
)
def test_adfs_warns_and_passes_when_it_cannot_send(idp, alice, caplog, edit, lack):
    app = idp.add_flask_app(protocol="wsfed", logout="ADFS Local")
    before = alice.signs_in_to(app)
    app.sp.trust(edit(idp.metadata()))

    assert "Signed out of this application" in alice.open(app.logout_url(alice)).text
    assert f"AdfsLogout passes: the identity provider has no {lack}" in caplog.text
    assert not app.is_signed_in(before)


@pytest.mark.parametrize(("protocol", "handler"), [("wsfed", Saml2Logout), ("saml2", AdfsLogout)])
def test_another_protocols_session_is_ignored_and_no_answer_is_an_error(
    idp, alice, caplog, protocol, handler
):
    app = idp.add_flask_app(protocol=protocol, logout=ChainedLogout([handler()]))
    before = alice.signs_in_to(app)

    page = alice.open(app.logout_url(alice))

    assert (page.status, "No logout handler" in page.text) == (409, True)
    assert "passes" not in caplog.text
    assert (app.is_signed_in(before), idp.is_signed_in(before)) == (False, True)


def test_local_logout_has_a_location_and_goes_to_its_return_address(idp, alice):
    handlers = [Saml2Logout(), LocalLogout(location="/leave")]
    app = idp.add_flask_app(logout=handlers, templates={"saml/local-logout.html": "Our local page"})

    for link, text in [({}, "Our local page"), ({"return_to": "/bye"}, "Goodbye")]:
        before = alice.signs_in_to(app)
        assert alice.open(app.logout_url(alice, location="/leave", **link)).text == text
        assert (app.is_signed_in(before), idp.is_signed_in(before)) == (False, True)


def test_a_chains_options_are_the_defaults_of_its_children(idp, alice):
    inner = ChainedLogout(Saml2Logout(asynchronous=True), encryption=True)
    chain = ChainedLogout(inner, location="/out", outgoing_bindings=["post"], asynchronous=False)
    app = idp.add_flask_app(logout=chain)
    alice.signs_in_to(app)
    assert app.logout_url(alice).startswith(f"{app.url}/out?")

    step = first_step(app, alice)

    assert step.form
    assert {"Asynchronous", "EncryptedID"} <= {etree.QName(e).localname for e in step.xml.iter()}


def test_only_the_owner_starts_a_logout_and_returns_only_where_allowed(idp, alice, wiki):
    app = idp.add_flask_app(logout="Local", allowed_origins=[wiki.url])
    alice.signs_in_to(app)
    strangers_link = app.logout_url(Browser().signs_in_to(app))

    assert alice.open(strangers_link).status == 403
    for target in ["https://evil.test/", "//evil.test", f"{app.url}@evil.test", "/\\evil.test",
                   "javascript:alert(1)", "http://["]:  # fmt: skip
        assert alice.open(app.logout_url(alice, return_to=target)).status == 400
    assert app.is_signed_in(alice)
    assert alice.open(app.logout_url(alice, return_to=f"{wiki.url}/")).url == f"{wiki.url}/"


def test_a_bad_option_is_refused_by_name():
    for make, cause in [
        (lambda: Saml2Logout(outgoing_bindings=["pigeon"]), "pigeon"),
        (lambda: LocalLogout(relay_state="memory"), "relay_state"),
        (lambda: AdfsLogout(signing="yes"), "signing"),
        (lambda: LocalLogout(asynchronous=True), "asynchronous"),
    ]:
        with pytest.raises((Problem, TypeError), match=cause):
            make()

"""Web Browser SSO."""

import pytest
from lxml import etree

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_messages import element
from tests.kit.saml_wire import BINDINGS, FORMATS, one

UID, MAIL = "urn:oid:0.9.2342.19200300.100.1.1", "urn:oid:0.9.2342.19200300.100.1.3"
CLASSES = "urn:oasis:names:tc:SAML:2.0:ac:classes:"


@pytest.fixture
def wiki(idp):
    return idp.add_app("wiki")


def answer_to(app, browser, content="", **attributes):
    if app.send(browser, app.authn_request(content, **attributes)).asks_for_password:
        browser.sign_in()
    return app.responses[-1]


def policy(name, **more):
    return element("samlp:NameIDPolicy", Format=FORMATS.get(name, name), **more)


def test_our_metadata_is_valid_and_says_what_apps_need_to_know(idp):
    metadata = etree.fromstring(idp.metadata())
    wire.validate(metadata, "metadata")

    logout = metadata.xpath(
        "//md:SingleLogoutService[contains(@Binding, 'SAML')]", namespaces=wire.NS
    )
    assert {endpoint.get("Binding") for endpoint in logout} == set(BINDINGS.values())
    flag = f"{{{wire.NS['p']}:ext:async-slo}}supportsAsynchronous"
    assert {endpoint.get(flag) for endpoint in logout} == {"true"}
    methods = metadata.xpath("//*[local-name()='SigningMethod']/@Algorithm")
    assert methods[0].endswith("rsa-sha256")
    assert not any("sha1" in method for method in methods)


@pytest.mark.parametrize("answered_by", ["post", "artifact"])
@pytest.mark.parametrize("asked_by", ["redirect", "post", "artifact", "artifact-post"])
def test_one_password_serves_two_apps_on_every_binding(idp, alice, wiki, asked_by, answered_by):
    payroll = idp.add_app("payroll")

    def ask(app):
        xml = app.authn_request(ProtocolBinding=BINDINGS[answered_by], ID="_asked")
        return app.send(alice, xml, asked_by, relay_state='a&b "c"')

    assert "Wiki" in ask(wiki).text
    alice.sign_in()
    ask(payroll)

    for app in (wiki, payroll):
        (answer,) = app.responses
        assert app.is_signed_in(alice)
        assert (answer.binding, answer.in_response_to) == (answered_by, "_asked")
        assert answer.relay_state == 'a&b "c"'


def test_sign_in_can_begin_here_unless_the_app_is_set_otherwise(idp, alice, wiki):
    alice.open(f"{idp.url}/idp/sso/start?app={wiki.id}&RelayState=/news")
    alice.sign_in()

    assert wiki.is_signed_in(alice)
    assert (wiki.responses[0].in_response_to, wiki.responses[0].relay_state) == (None, "/news")

    idp.run("app", "set", wiki.id, "allow_idp_initiated=false")
    assert alice.open(f"{idp.url}/idp/sso/start?app={wiki.id}").status == 403


def test_a_passive_request_shows_no_page(alice, wiki):
    assert answer_to(wiki, alice, IsPassive="true").substatus == "NoPassive"
    alice.signs_in_to(wiki)
    assert answer_to(wiki, alice, IsPassive="true").status == "Success"
    assert answer_to(wiki, alice, IsPassive="1", ForceAuthn="1").substatus == "NoPassive"


def test_force_authn_asks_again_and_keeps_the_participants(idp, alice, wiki):
    payroll = idp.add_app("payroll")
    before = alice.signs_in_to(wiki)
    idp.clock.advance(60)

    form = payroll.send(alice, payroll.authn_request(ForceAuthn="true"))
    assert alice.open(form.url).asks_for_password
    alice.sign_in()

    instants = [one(app.responses[0].assertion, "//@AuthnInstant") for app in (wiki, payroll)]
    assert instants[0] < instants[1]
    assert not idp.is_signed_in(before)
    idp.clock.advance(300)
    assert alice.open(form.url).asks_for_password
    alice.open(payroll.logout_url())
    assert not wiki.is_signed_in(before)


@pytest.mark.parametrize(
    ("comparison", "asked", "stated"),
    [
        (None, "PasswordProtectedTransport", "PasswordProtectedTransport"),
        ("exact", "X509 Password", "Password"),
        ("exact", "X509", None),
        ("minimum", "Password", "PasswordProtectedTransport"),
        ("minimum", "Smartcard", None),
        ("better", "Password", "PasswordProtectedTransport"),
        ("better", "Smartcard", None),
        ("maximum", "Password", "Password"),
        ("maximum", "Smartcard", "PasswordProtectedTransport"),
    ],
)
def test_only_a_context_that_is_true_is_stated(alice, wiki, comparison, asked, stated):
    classes = "".join(element("saml:AuthnContextClassRef", CLASSES + n) for n in asked.split())

    answer = answer_to(
        wiki, alice, element("samlp:RequestedAuthnContext", classes, Comparison=comparison)
    )

    assert answer.substatus == (None if stated else "NoAuthnContext")
    assert one(answer.xml, "//a:AuthnContextClassRef/text()") == (stated and CLASSES + stated)


def test_better_than_a_password_asks_for_a_second_factor(alice, wiki):
    alice.signs_in_to(wiki)
    wanted = element("saml:AuthnContextClassRef", CLASSES + "PasswordProtectedTransport")
    asked = element("samlp:RequestedAuthnContext", wanted, Comparison="better")

    page = wiki.send(alice, wiki.authn_request(asked))

    assert "/idp/account/factors" in page.url
    assert len(wiki.responses) == 1


def test_each_kind_of_name_id(idp, alice, wiki):
    payroll = idp.add_app("payroll", name_id_formats=["urn:example:other", FORMATS["persistent"]])

    assert answer_to(wiki, alice).qualifiers["Format"] == FORMATS["transient"]
    assert answer_to(wiki, alice).name_id != wiki.responses[0].name_id
    assert answer_to(wiki, alice, policy("email")).name_id == "alice@example.org"
    assert answer_to(wiki, alice, policy("unspecified")).name_id == "alice"
    persistent = answer_to(wiki, alice, policy("persistent")).name_id
    assert answer_to(wiki, Browser(), policy("persistent")).name_id == persistent
    assert answer_to(payroll, alice).qualifiers["Format"] == FORMATS["persistent"]
    assert payroll.responses[0].name_id != persistent
    indexes = [answer.session_index for answer in wiki.responses + payroll.responses]
    assert len(set(indexes)) == len(indexes)


def test_whoever_gets_a_user_name_next_does_not_get_its_persistent_id(idp, wiki):
    earlier = answer_to(wiki, Browser(), policy("persistent")).name_id
    idp.run("user", "remove", "alice")
    idp.add_user("alice")

    assert answer_to(wiki, Browser(), policy("persistent")).name_id != earlier


def test_a_name_id_that_the_app_may_not_have_is_declined(idp, alice, wiki):
    idp.run("app", "set", wiki.id, "release=uid")
    for asked in [
        policy("email"),
        policy("urn:example:other"),
        policy("persistent", SPNameQualifier="https://other.example"),
    ]:
        assert answer_to(wiki, alice, asked).substatus == "InvalidNameIDPolicy"


def test_a_request_for_another_user_is_declined(alice, wiki):
    def subject(name):
        return element("saml:Subject", element("saml:NameID", name))

    assert answer_to(wiki, alice, subject("bob")).substatus == "UnknownPrincipal"
    assert answer_to(wiki, alice, subject("alice")).status == "Success"


def test_each_app_gets_only_its_attributes(idp, wiki):
    idp.add_user("bob", "mail=bob@example.org", "team=R&D <b>", 'team="Ops"', "salary=1")
    payroll = idp.add_app("payroll", "release=mail=email, team")
    library = idp.add_app("library", "release=")

    Browser().signs_in_to(wiki, payroll, library, username="bob")

    assert wiki.responses[0].attributes == {UID: ["bob"], MAIL: ["bob@example.org"]}
    assert payroll.responses[0].attributes == {
        "email": ["bob@example.org"],
        "team": ["R&D <b>", '"Ops"'],
    }
    assert library.responses[0].attributes == {}


@pytest.mark.parametrize("cipher", ["aes256-gcm", "aes128-cbc"])
@pytest.mark.parametrize("binding", ["post", "artifact"])
def test_an_assertion_can_be_encrypted_in_a_signed_response(idp, alice, binding, cipher):
    wiki = idp.add_app("wiki", "encrypt_assertion=true", "sign_response=true", f"cipher={cipher}")

    answer = answer_to(wiki, alice, ProtocolBinding=BINDINGS[binding])

    assert answer.attributes[UID] == ["alice"]
    assert b"alice" not in etree.tostring(answer.xml)
    assert one(answer.xml, "ds:Signature") is not None
    assert one(answer.xml, "//x:EncryptedData/x:EncryptionMethod/@Algorithm").endswith(cipher)


def test_plaintext_is_no_fallback_for_a_missing_encryption_key(idp, alice):
    wiki = idp.add_app("wiki", "encrypt_assertion=true")
    wiki.can_decrypt = False
    idp.load(wiki)

    alice.open(wiki.protected_url)

    assert "has no key" in alice.sign_in().text
    assert wiki.responses == []
    assert idp.sessions()[0]["apps"] == []


def test_an_assertion_goes_only_to_an_address_in_the_metadata(idp, alice, wiki):
    payroll = idp.add_app("payroll")
    alice.signs_in_to(wiki)
    for asked in [
        {"AssertionConsumerServiceURL": f"{payroll.url}/acs"},
        {"AssertionConsumerServiceURL": f"{wiki.url}/acs/../elsewhere"},
        {"AssertionConsumerServiceIndex": 7},
        {"ProtocolBinding": BINDINGS["soap"]},
    ]:
        page = wiki.send(alice, wiki.authn_request(**asked))
        assert (page.status, "not in its metadata" in page.text) == (400, True)
    assert answer_to(wiki, alice, AssertionConsumerServiceIndex=1).binding == "artifact"


def test_a_request_must_be_signed_if_the_metadata_says_so_and_never_wrongly(idp, alice, wiki):
    strict = idp.add_app("strict", signs_authn_requests=True)

    assert wiki.send(alice, wiki.authn_request(), key=None).asks_for_password
    assert wiki.send(alice, wiki.authn_request(), key=wire.key("stranger")).status == 400
    assert strict.send(alice, strict.authn_request(), key=None).status == 400
    assert strict.send(alice, strict.authn_request()).asks_for_password

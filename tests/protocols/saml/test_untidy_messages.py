"""Messages that break the schema are read if their meaning is plain, and refused if it is not."""

import base64
import gzip
import re
import secrets
import zlib
from urllib.parse import urlencode

import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_messages import element, message, status
from tests.kit.saml_wire import FORMATS, iso

BY_BROWSER = ["redirect", "post", "artifact"]
POLICY = element("samlp:NameIDPolicy", AllowCreate="True")
EXTENSIONS = element("samlp:Extensions", element("Hint", "a", xmlns="urn:vendor"))
PASSWORD = "urn:oasis:names:tc:SAML:2.0:ac:classes:Password"


@pytest.fixture
def wiki(idp, alice):
    wiki = idp.add_app("wiki", slo=("redirect", "post"))
    alice.signs_in_to(wiki)
    return wiki


def appended(xml, content):
    start, end = xml.rsplit("</", 1)
    return f"{start}{content}</{end}"


def moved_last(xml, pattern):
    part = re.search(pattern, xml)[0]
    return appended(xml.replace(part, ""), part)


def with_attributes(xml, attributes):
    return xml.replace(" Version=", f" {attributes} Version=", 1)


def with_id(xml, id_):
    return re.sub(' ID="[^"]*"', f' ID="{id_}"', xml, count=1)


def context(*classes, **attributes):
    listed = "".join(element("saml:AuthnContextClassRef", each) for each in classes)
    return element("samlp:RequestedAuthnContext", listed, **attributes)


def sign_last(monkeypatch):
    """From now on, test apps put each Signature after all else."""
    sign = wire.sign
    monkeypatch.setattr(wire, "sign", lambda *a, **k: signature_last(sign(*a, **k)))


def signature_last(xml):
    return moved_last(xml, "(?s)<ds:Signature.*?</ds:Signature>")


# What can be untidy in a message of any kind.
UNTIDY = {
    "an ID that begins with a digit": lambda xml: with_id(xml, f"7f3a{secrets.token_hex(8)}"),
    "an unknown attribute": lambda xml: with_attributes(xml, 'Surprise="yes"'),
    "an unknown element": lambda xml: appended(xml, "<samlp:Surprise/><Other>text</Other>"),
    "Extensions last": lambda xml: appended(xml, EXTENSIONS),
    "empty Extensions": lambda xml: appended(xml, "<samlp:Extensions/>"),
    "Issuer last": lambda xml: moved_last(xml, "<saml:Issuer>.*</saml:Issuer>"),
    "stray text": lambda xml: appended(xml, ";"),
    "a time with a space": lambda xml: re.sub(r'(IssueInstant="[\d-]+)T', r"\1 ", xml),
    "a zone with no colon": lambda xml: re.sub('(IssueInstant="[^"]+)Z', r"\1.1234567+0000", xml),
    "an empty deadline": lambda xml: with_attributes(xml, 'NotOnOrAfter=""'),
}


@pytest.mark.parametrize("binding", BY_BROWSER)
def test_an_untidy_sign_in_request_is_answered(alice, wiki, binding):
    for name, untidy in UNTIDY.items():
        xml = untidy(wiki.authn_request(POLICY))
        wiki.responses.clear()

        page = wiki.send(alice, xml, binding)

        assert [answer.status for answer in wiki.responses] == ["Success"], (name, page.text)
        assert f' ID="{wiki.responses[0].in_response_to}"' in xml


@pytest.mark.parametrize("binding", [*BY_BROWSER, "soap"])
def test_an_untidy_logout_request_is_obeyed(idp, alice, binding):
    wiki = idp.add_app("wiki")
    for name, untidy in UNTIDY.items():
        wiki.sessions.clear()
        before = alice.signs_in_to(wiki)
        xml = untidy(wiki.logout_request(by=binding))

        wiki.send_soap(xml) if binding == "soap" else wiki.send(alice, xml, binding)

        assert not idp.is_signed_in(before), name
        assert wiki.logout_responses[-1].status == "Success"
        assert f' ID="{wiki.logout_responses[-1].in_response_to}"' in xml


@pytest.mark.parametrize("binding", [*BY_BROWSER, "soap"])
def test_an_untidy_logout_response_confirms(idp, alice, monkeypatch, binding):
    wiki = idp.add_app("wiki", slo=("soap" if binding == "soap" else "redirect",))
    wiki.answers_by, answer = binding, wiki._end

    def untidy_answer(*arguments, **options):
        xml = answer(*arguments, **options)
        for untidy in UNTIDY.values():
            xml = untidy(xml)
        return xml

    wiki._end = untidy_answer
    before = alice.signs_in_to(wiki)
    sign_last(monkeypatch)

    assert alice.signs_out_at(idp).states == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(before)


@pytest.mark.parametrize("binding", ["post", "artifact", "soap"])
def test_a_signature_may_be_the_last_child(idp, alice, wiki, monkeypatch, binding):
    idp.run("app", "set", wiki.id, "require_signed_requests=true")
    sign_last(monkeypatch)

    # Its answer goes by artifact, so that an ArtifactResolve is signed in that way too.
    asking = wiki.authn_request(POLICY, AssertionConsumerServiceIndex=1)
    wiki.send(alice, asking, binding.replace("soap", "post"))
    before, xml = alice.copy(), wiki.logout_request(by=binding)
    wiki.send_soap(xml) if binding == "soap" else wiki.send(alice, xml, binding)

    assert (wiki.responses[-1].binding, wiki.responses[-1].status) == ("artifact", "Success")
    assert not idp.is_signed_in(before)


def test_any_id_is_echoed_as_it_came(alice, wiki):
    for id_ in ["7f3a", "42", "{0A1B-2C}", "urn:uuid:1", "a+b/c==", " two words ", "é<&\"'"]:
        wiki.send(alice, wiki.authn_request(ID=id_))
        wiki.send(Browser(), wiki.authn_request(ID=id_, IsPassive="true"))

        answers = [(each.status, each.in_response_to) for each in wiki.responses[-2:]]
        assert answers == [("Success", id_), ("Responder", id_)]


def test_an_artifact_resolve_has_its_id_echoed(idp, wiki):
    xml = message("ArtifactResolve", wiki.id, idp.clock(), element("samlp:Artifact", "x"), ID="7f")

    assert wiki.send_soap(xml, service="ArtifactResolutionService")[1].get("InResponseTo") == "7f"


def test_a_boolean_is_read_in_any_case(alice, wiki):
    for word in ["False", "FALSE", " false ", "0", ""]:
        wiki.responses.clear()
        wiki.send(alice, wiki.authn_request(ForceAuthn=word, IsPassive=word))
        assert [answer.status for answer in wiki.responses] == ["Success"]
    for word in ["True", "TRUE", " 1 "]:
        assert wiki.send(alice, wiki.authn_request(ForceAuthn=word)).asks_for_password
        assert "NoPassive" in wiki.send(Browser(), wiki.authn_request(IsPassive=word)).text


def test_what_a_template_left_empty_counts_as_absent(alice, wiki):
    empty = ["Destination", "ProtocolBinding", "AttributeConsumingServiceIndex"]
    empty += ["AssertionConsumerServiceURL", "AssertionConsumerServiceIndex"]
    for xml in [
        *(wiki.authn_request(**{name: ""}) for name in empty),
        wiki.authn_request(AssertionConsumerServiceURL=f" {wiki.url}/acs\n"),
        wiki.authn_request(element("samlp:NameIDPolicy", Format=" ", SPNameQualifier="")),
        wiki.authn_request(element("saml:Subject", element("saml:NameID"))),
        wiki.authn_request(context(Comparison="exact")),
        wiki.authn_request(context("", Comparison="")),
        wiki.authn_request(context(PASSWORD, Comparison="Minimum")),
        wiki.authn_request("<samlp:Scoping ProxyCount='many'/><saml:Conditions NotBefore='x'/>"),
    ]:
        wiki.responses.clear()
        page = wiki.send(alice, xml, key=None)
        assert [answer.status for answer in wiki.responses] == ["Success"], (xml, page.text)


def test_the_date_counts_only_where_it_is_signed(idp, alice, wiki):
    for date in [iso(idp.clock() - 7200), iso(idp.clock() + 7200), "yesterday", None]:
        wiki.responses.clear()
        xml = wiki.authn_request(IssueInstant=date)

        for binding in BY_BROWSER:
            wiki.send(alice, xml, binding, key=None)
            assert wiki.send(alice, xml, binding).status == 400

        assert [answer.status for answer in wiki.responses] == ["Success"] * 3
        late = wiki.logout_request(IssueInstant=date, NotOnOrAfter=date)
        assert wiki.send(alice, late, key=None).asks_to_confirm
        assert wiki.send(alice, late).status == 400


@pytest.mark.parametrize(
    ("misspelt", "meant"),
    [
        ("urn:oasis:names:tc:SAML:2.0:nameid-format:unspecified", "unspecified"),
        ("urn:oasis:names:tc:SAML:2.0:nameid-format:emailAddress", "email"),
        ("urn:oasis:names:tc:SAML:1.1:nameid-format:emailaddress", "email"),
        ("urn:oasis:names:tc:SAML:1.1:nameid-format:persistent", "persistent"),
        ("urn:oasis:names:tc:SAML:1.1:nameid-format:transient", "transient"),
    ],
)
def test_a_misspelt_format_is_understood_wherever_it_is_written(idp, alice, misspelt, meant):
    listing, asking = idp.add_app("wiki", name_id_formats=(misspelt,)), idp.add_app("shop")
    before = alice.signs_in_to(listing)

    asking.send(alice, asking.authn_request(element("samlp:NameIDPolicy", Format=misspelt)))
    asking.send(alice, asking.logout_request(qualifiers={"Format": misspelt}))

    assert listing.responses[0].qualifiers["Format"] == FORMATS[meant]
    assert asking.responses[0].qualifiers["Format"] == FORMATS[meant]
    assert not idp.is_signed_in(before)


def test_a_session_index_in_the_wrong_namespace_ends_no_other_session(idp, alice):
    wiki, laptop = idp.add_app("wiki", "name_id=email"), Browser()
    laptop.signs_in_to(wiki)
    before = alice.signs_in_to(wiki)

    wiki.send(alice, wiki.logout_request().replace("samlp:SessionIndex", "saml:SessionIndex"))

    assert not idp.is_signed_in(before)
    assert idp.is_signed_in(laptop)


def test_a_message_is_read_however_it_is_packed(idp, alice, wiki):
    xml = wiki.authn_request()
    plain, labelled = xml.encode(), f'<?xml version="1.0" encoding="utf-16"?>{xml}'
    packed = [
        plain,
        zlib.compress(plain, wbits=-15),
        zlib.compress(plain),
        gzip.compress(plain),
        b'\n  <?xml version="1.0"?>' + plain,
        plain + bytes(30),
        xml.encode("utf-8-sig"),
        labelled.encode(),
        labelled.encode("utf-8-sig"),
        labelled.encode("utf-16"),
    ]
    odd = plain.replace(b" Version", b' Odd="?????>>>>>" Version')
    odd += b" " * (1 - len(odd) % 3 + 3)
    texts = [*map(wire.b64, packed), wire.b64(odd).rstrip("="), base64.urlsafe_b64encode(odd)]

    for text in texts:
        wiki.responses.clear()
        alice.open(f"{idp.url}/idp/sso", {"SAMLRequest": text})
        alice.open(f"{idp.url}/idp/sso?{urlencode({'SAMLRequest': text})}&SigAlg=&Signature=")
        assert [answer.status for answer in wiki.responses] == ["Success"] * 2, text


def test_a_compressed_form_is_held_to_the_size_limit(idp, alice):
    bomb = wire.b64(zlib.compress(b"A" * 4_000_000, wbits=-15))

    assert alice.open(f"{idp.url}/idp/sso", {"SAMLRequest": bomb}).status == 413


def doubled(xml, tag):
    return re.sub(f"(<{tag}[ >].*</{tag}>)", r"\1\1", xml)


def test_an_ambiguous_sign_in_request_is_refused(alice, wiki):
    subject = element("saml:Subject", element("saml:NameID", "alice"))
    whole = wiki.authn_request(subject + POLICY + context(PASSWORD))
    parts = ["saml:Issuer", "saml:Subject", "saml:NameID", "samlp:NameIDPolicy"]
    wiki.responses.clear()

    for xml, cause in [
        *((doubled(whole, tag), "more than one") for tag in parts),
        (doubled(whole, "samlp:RequestedAuthnContext"), "more than one RequestedAuthnContext"),
        (wiki.authn_request(ForceAuthn="maybe"), "ForceAuthn"),
        (wiki.authn_request(IsPassive="2"), "IsPassive"),
        (wiki.authn_request(context(PASSWORD, Comparison="roughly")), "Comparison"),
        *(
            (wiki.authn_request(AssertionConsumerServiceIndex=index), "ServiceIndex")
            for index in ["one", "-1", "1.0", "1_0", "²", "9" * 5000]
        ),
        (wiki.authn_request(ID=None), "no ID"),
        (wiki.authn_request(ID=" "), "no ID"),
    ]:
        for key in ("own", None):
            page = wiki.send(alice, xml, key=key)
            assert (page.status, cause in page.text) == (400, True), (xml, page.text)
    assert wiki.responses == []


@pytest.mark.parametrize("binding", [*BY_BROWSER, "soap"])
def test_an_ambiguous_logout_request_is_refused(idp, alice, wiki, binding):
    xml = wiki.logout_request(by=binding)
    twins = element("samlp:Extensions", '<a ID="twin"/><b ID="twin"/>')

    for faulty, cause in [
        (doubled(xml, "saml:Issuer"), "more than one Issuer"),
        (doubled(xml, "saml:NameID"), "more than one NameID"),
        (appended(xml, "<saml:EncryptedID/>"), "more than one NameID"),
        (appended(xml, twins), "same ID"),
        (xml.replace("</saml:NameID>", "<b/>.evil</saml:NameID>"), "only text"),
        (xml.replace("</saml:Issuer>", "<b/>.evil</saml:Issuer>"), "only text"),
        (re.sub("<saml:NameID.*</saml:NameID>", "", xml), "no NameID"),
        (with_attributes(xml, 'NotOnOrAfter="soon"'), "cannot be read"),
    ]:
        if binding == "soap":
            assert cause in wiki.send_soap(faulty)[1].findtext("faultstring")
        else:
            assert cause in wiki.send(alice, faulty, binding).text
    assert idp.is_signed_in(alice)


@pytest.mark.parametrize("binding", ["redirect", "soap"])
@pytest.mark.parametrize(
    "unclear",
    [
        lambda xml: appended(xml, status("Responder")),
        lambda xml: xml.replace("</samlp:Status>", '<samlp:StatusCode Value="x"/></samlp:Status>'),
        lambda xml: re.sub("<samlp:Status>.*</samlp:Status>", "", xml),
        lambda xml: xml.replace(status(), element("samlp:Status", element("Detail", status()))),
    ],
    ids=["two statuses", "two codes", "no status", "a code out of place"],
)
def test_an_unclear_logout_response_confirms_nothing(idp, alice, binding, unclear):
    wiki = idp.add_app("wiki", slo=(binding,))
    answer = wiki._end
    wiki._end = lambda *arguments, **options: unclear(answer(*arguments, **options))
    alice.signs_in_to(wiki)

    assert alice.signs_out_at(idp).states[wiki.id] in ("unconfirmed", "failed", "pending")

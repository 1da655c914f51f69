"""A genuine signature, moved about or hidden, must never vouch for a forgery.

The arrangements are those of Somorovsky et al., "On Breaking SAML" (2012), known as XSW1 to XSW8.
"""

import base64
import copy
import hashlib
import secrets

import pytest
from lxml import etree

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_wire import NS, one
from tests.kit.upstream import connect

XML = {"Content-Type": "text/xml"}


def inside(parent, tag):
    prefix, name = tag.split(":")
    return etree.SubElement(parent, f"{{{NS[prefix]}}}{name}")


def wrappings(genuine, forge):
    """Each forgery, as the elements that are to stand where the genuine one stood."""
    hiding_places = {
        "the Signature": lambda forged, signature: signature,
        "an Object": lambda forged, signature: inside(signature, "ds:Object"),
        "KeyInfo": lambda forged, signature: one(signature, "ds:KeyInfo"),
        "the forgery": lambda forged, signature: forged,
        "Extensions": lambda forged, signature: inside(forged, "p:Extensions"),
        "Advice": lambda forged, signature: inside(forged, "a:Advice"),
        "before": None,
        "after": None,
    }
    for place, find in hiding_places.items():
        for id_ in (genuine.get("ID"), "_forged"):
            for holder in ("forgery", "original", "both"):
                original, forged = copy.deepcopy(genuine), copy.deepcopy(genuine)
                signature = one(forged, "ds:Signature")
                forged.set("ID", id_)
                forge(forged)
                if find:
                    find(forged, signature).append(original)
                if holder == "forgery":
                    original.remove(one(original, "ds:Signature"))
                elif holder == "original":
                    forged.remove(signature)
                elements = {"before": [original, forged], "after": [forged, original]}
                yield f"in {place}, {id_}, signed in {holder}", elements.get(place, [forged])


def written(elements):
    return "".join(etree.tostring(each).decode() for each in elements)


@pytest.fixture
def wiki(idp, alice):
    """Alice must still be signed in when the test is over."""
    wiki = idp.add_app("wiki", "name_id=email")
    alice.signs_in_to(wiki)
    yield wiki
    assert idp.is_signed_in(alice)
    assert wiki.is_signed_in(alice)


def mallorys_request(wiki, **changes):
    xml = wiki.logout_request(name_id="mallory@example.org", indexes=[], **changes)
    return etree.fromstring(wire.sign(xml, wiki.key))


def name_alice(forged):
    one(forged, "a:NameID").text = "alice@example.org"


def send(idp, wiki, binding, xml, header=""):
    """As it is, and with no signature over it. Returns the answer's status and text."""
    browser = Browser()
    if binding == "soap":
        header = f"<s:Header>{header}</s:Header><s:Body>".encode()
        body = wire.envelope(xml).replace(b"<s:Body>", header)
        answer = browser.http.post(f"{idp.url}/idp/slo/soap", body, headers=XML)
        return answer.status_code, answer.text
    form = {"SAMLRequest": wire.b64(xml.encode())}
    if binding == "artifact":
        source = hashlib.sha1(wiki.id.encode()).digest()
        form = {"SAMLart": wire.b64(b"\0\4\0\1" + source + secrets.token_bytes(20))}
        wiki._parked[form["SAMLart"]] = xml, None
    page = browser.open(f"{idp.url}/idp/slo", form)
    return page.status, page.text


@pytest.mark.parametrize("binding", ["post", "soap", "artifact"])
def test_no_wrapping_signs_somebody_else_out(idp, alice, wiki, binding):
    genuine = mallorys_request(wiki, by=binding)

    for name, elements in wrappings(genuine, name_alice):
        code, _ = send(idp, wiki, binding, written(elements))

        # One with no signature of its own is an unsigned request, which ends no stranger's session.
        assert 400 <= code < 500 or (binding != "soap" and name.endswith("original")), name
        assert idp.is_signed_in(alice), name
    assert send(idp, wiki, binding, written([genuine]))[0] == 200


@pytest.mark.parametrize("id_", ["_real", "_forged"])
def test_the_original_cannot_hide_in_a_soap_header(idp, wiki, id_):
    original = mallorys_request(wiki, by="soap", ID="_real")
    forged = copy.deepcopy(original)
    forged.set("ID", id_)
    name_alice(forged)
    original.remove(one(original, "ds:Signature"))

    code, text = send(idp, wiki, "soap", written([forged]), header=written([original]))

    assert (code, "does not cover exactly" in text) == (400, True)


def test_a_signed_artifact_response_vouches_only_for_what_it_covers(idp, alice, wiki, monkeypatch):
    forged, sign = wiki.logout_request(), wire.sign

    for end in ("</ds:Signature>", "</ds:KeyInfo>", "</samlp:ArtifactResponse>"):
        trip = wiki.trip(wiki.logout_request(name_id="mallory", indexes=[]), "artifact")
        with monkeypatch.context() as patch:
            patch.setattr(wire, "sign", lambda *a, end=end: sign(*a).replace(end, forged + end, 1))
            Browser().open(*trip)

        assert idp.is_signed_in(alice), end


@pytest.mark.parametrize("binding", ["post", "soap", "artifact"])
def test_two_signatures_are_refused_though_both_are_genuine(idp, wiki, binding):
    twice = wire.sign(wire.sign(wiki.logout_request(by=binding), wiki.key), wiki.key)

    code, text = send(idp, wiki, binding, twice)

    assert (code, "more than one Signature" in text) == (400, True)


@pytest.mark.parametrize("id_", ["xpointer(/)", "a')|id('b", "a b", "xmlns(a=b)xpointer(//*)"])
def test_an_id_is_never_evaluated_as_an_expression(idp, wiki, id_):
    request = mallorys_request(wiki)
    request.set("ID", id_)
    one(request, ".//ds:Reference").set("URI", f"#{id_}")

    assert "cannot be the target of a signature" in send(idp, wiki, "post", written([request]))[1]


@pytest.mark.parametrize("signed_part", ["Response", "Assertion"])
def test_no_wrapping_signs_somebody_else_in(idp, deploy, alice, signed_part):
    """The checks of a Response are the same for an upstream provider and in `idp.sp`."""
    upstream = deploy(host="127.0.0.2")
    connect(idp, upstream, "saml")
    key = wire.Key(upstream.core.keys.current("signing").private_key)
    alice.open(f"{upstream.url}/idp/login")
    alice.sign_in()
    page = alice.open(f"{idp.url}/idp/upstream/corp/start", follow=False)
    response = etree.fromstring(base64.b64decode(page.all("//*[@name='SAMLResponse']/@value")[0]))
    etree.strip_elements(response, f"{{{NS['ds']}}}Signature")
    part = one(response, f"descendant-or-self::*[local-name() = '{signed_part}']")
    genuine = etree.fromstring(wire.sign(etree.tostring(part), key))
    if part is not response:
        response.remove(part)

    def post(elements):
        start, end = written([response]).rsplit("</", 1)
        xml = written(elements) if part is response else f"{start}{written(elements)}</{end}"
        return alice.open(f"{idp.url}/idp/upstream/acs", {"SAMLResponse": wire.b64(xml.encode())})

    def forge(forged):
        one(forged, ".//a:NameID").text = "admin"

    for name, elements in wrappings(genuine, forge):
        assert post(elements).status == 400, name
    assert idp.sessions() == []
    post([genuine])
    assert idp.is_signed_in(alice)

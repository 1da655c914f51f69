"""Each binding, damaged before it is signed, after that, and on the wire."""

import base64
import hashlib
import secrets
import zlib
from urllib.parse import parse_qsl, urlsplit

import pytest
from lxml import etree
from signxml.exceptions import SignXMLException
from werkzeug import Response

from tests.fuzz.damage import at_one_of, encoded, to_bytes, to_parameters, to_xml
from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_messages import element, message, status
from tests.kit.upstream import connect

XML = {"Content-Type": "text/xml"}
ASKED = (
    element("saml:Subject", element("saml:NameID", "alice"))
    + element("samlp:NameIDPolicy", Format=wire.FORMATS["transient"], AllowCreate="true")
    + element(
        "samlp:RequestedAuthnContext",
        element("saml:AuthnContextClassRef", "urn:oasis:names:tc:SAML:2.0:ac:classes:Password"),
        Comparison="minimum",
    )
)


def signed(xml, key):
    try:
        return wire.sign(xml, key)
    except (SignXMLException, ValueError, etree.XPathError):  # The damage has hit its ID.
        return xml


def by_redirect(carrier, xml, key, damage, relay_state="back"):
    query = wire.redirect_query(carrier, damage["content"](xml), relay_state, key)
    parameters = dict(parse_qsl(query))
    if damage["bytes"].edits or damage["deflated"].edits:  # These go unsigned.
        deflated = zlib.compress(damage["bytes"](xml.encode()), wbits=-15)
        parameters = {carrier: wire.b64(damage["deflated"](deflated))}
    return encoded(parameters, damage["parameters"])


def by_post(carrier, xml, key, damage):
    data = damage["bytes"](damage["signed"](signed(damage["content"](xml), key)).encode())
    return encoded({carrier: wire.b64(data), "RelayState": "back"}, damage["parameters"])


REDIRECT = at_one_of(content=to_xml, bytes=to_bytes, deflated=to_bytes, parameters=to_parameters)
POST = at_one_of(content=to_xml, signed=to_xml, bytes=to_bytes, parameters=to_parameters)
SOAP = at_one_of(content=to_xml, envelope=to_xml, bytes=to_bytes)


@pytest.fixture
def wiki(idp):
    return idp.add_app("wiki")


def signing_in(trials, *apps):
    def prepare():
        trials.browser = Browser()
        trials.browser.signs_in_to(*apps)

    return prepare


@pytest.mark.parametrize("binding", ["redirect", "post"])
@pytest.mark.parametrize("kind", ["sign-in", "logout", "encrypted logout"])
def test_requests_through_the_browser(idp, trials, wiki, binding, kind):
    strategy, pack = (POST, by_post) if binding == "post" else (REDIRECT, by_redirect)

    def attempt(damage):
        if kind == "sign-in":
            path, xml = "sso", wiki.authn_request(ASKED, AssertionConsumerServiceIndex=0)
        else:
            until = wire.iso(idp.clock() + 99)
            path, xml = "slo", wiki.logout_request(encrypted=kind != "logout", NotOnOrAfter=until)
        parameters = pack("SAMLRequest", xml, wiki.key, damage)
        return trials.bring(f"{idp.url}/idp/{path}", parameters, binding == "post").ok

    trials.run(strategy, attempt, signing_in(trials, wiki))
    trials.assert_some_got_through()


def test_answers_to_our_logout_requests(idp, trials, wiki):
    asked = {}

    def hold(request):
        asked.update(request.args)
        return Response("Held")

    def prepare():
        signing_in(trials, wiki)()
        trials.browser.signs_out_at(idp)

    def attempt(damage):
        request = etree.fromstring(zlib.decompress(base64.b64decode(asked["SAMLRequest"]), -15))
        about = {"InResponseTo": request.get("ID"), "Destination": f"{idp.url}/idp/slo"}
        xml = message("LogoutResponse", wiki.id, idp.clock(), status("Success", "A"), **about)
        query = by_redirect("SAMLResponse", xml, wiki.key, damage, asked["RelayState"])
        return trials.bring(f"{idp.url}/idp/slo", query).ok

    wiki._slo = hold
    idp.clock.stop()  # So that visits with no answer do not mark the app as a dead end.
    trials.run(REDIRECT, attempt, prepare)
    trials.assert_some_got_through()


@pytest.mark.parametrize("path", ["slo/soap", "artifact"])
def test_soap(idp, trials, wiki, path):
    def prepare():
        signing_in(trials, wiki)()
        url, _ = wiki.trip(wiki.authn_request(AssertionConsumerServiceIndex=1))
        location = trials.send(url).headers["Location"]
        wiki.artifact = dict(parse_qsl(urlsplit(location).query))["SAMLart"]

    def attempt(damage):
        wanted = element("samlp:Artifact", wiki.artifact)
        xml = message("ArtifactResolve", wiki.id, idp.clock(), wanted)
        xml = xml if path == "artifact" else wiki.logout_request(by="soap")
        envelope = wire.envelope(signed(damage["content"](xml), wiki.key)).decode()
        body = damage["bytes"](damage["envelope"](envelope).encode())
        return trials.send(f"{idp.url}/idp/{path}", body, XML).ok

    trials.run(SOAP, attempt, prepare)
    trials.assert_some_got_through()


def test_artifacts_and_what_they_resolve_to(idp, trials, wiki):
    def resolve(request):
        asked = wire.one(etree.fromstring(request.get_data()), "s:Body/*").get("ID")
        content = status() + wiki.logout_request()
        xml = message("ArtifactResponse", wiki.id, idp.clock(), content, InResponseTo=asked)
        envelope = wire.envelope(signed(wiki.damage["content"](xml), wiki.key)).decode()
        return Response(wiki.damage["bytes"](wiki.damage["envelope"](envelope).encode()), 200, XML)

    def attempt(damage):
        wiki.damage = damage
        artifact = b"\0\4\0\1" + hashlib.sha1(wiki.id.encode()).digest() + secrets.token_bytes(20)
        query = encoded({"SAMLart": wire.b64(damage["artifact"](artifact))})
        return trials.bring(f"{idp.url}/idp/slo", query).ok

    wiki._soap = resolve
    layers = at_one_of(content=to_xml, envelope=to_xml, bytes=to_bytes, artifact=to_bytes)
    trials.run(layers, attempt, signing_in(trials, wiki))
    trials.assert_some_got_through()


def test_assertions_from_an_upstream_provider(idp, deploy, trials):
    upstream = deploy(host="127.0.0.2")
    connect(idp, upstream, "saml")
    key = wire.Key(upstream.core.keys.current("signing").private_key)
    trials.browser.open(f"{upstream.url}/idp/login")
    trials.browser.sign_in()

    def attempt(damage):
        page = trials.browser.open(f"{idp.url}/idp/upstream/corp/start", follow=False)
        root = etree.fromstring(base64.b64decode(page.all("//*[@name='SAMLResponse']/@value")[0]))
        etree.strip_elements(root, f"{{{wire.NS['ds']}}}Signature")
        form = by_post("SAMLResponse", etree.tostring(root).decode(), key, damage)
        answer = trials.send(f"{idp.url}/idp/upstream/acs", form)
        # A genuine assertion is spent even if its second page then finds no use for it.
        return answer.ok or "/acs" not in answer.url

    trials.run(POST, attempt)
    trials.assert_some_got_through()

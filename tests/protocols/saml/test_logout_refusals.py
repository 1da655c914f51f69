"""Requests that must change nothing."""

import base64
import re
import zlib
from urllib.parse import quote

import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_messages import message, status
from tests.kit.saml_wire import iso

BINDINGS = ["redirect", "post", "artifact"]


@pytest.fixture
def wiki(idp, alice):
    """Alice is signed in to two apps, and must still be when the test is over."""
    wiki, payroll = idp.add_app("wiki", "name_id=email"), idp.add_app("payroll", slo=("soap",))
    alice.signs_in_to(wiki, payroll)
    yield wiki
    assert idp.is_signed_in(alice)
    assert wiki.is_signed_in(alice)
    assert payroll.is_signed_in(alice)
    assert payroll.logout_requests == []


def post(idp, browser, xml):
    return browser.open(f"{idp.url}/idp/slo", {"SAMLRequest": wire.b64(xml.encode())})


def assert_refused(page, cause):
    assert 400 <= page.status < 500
    assert cause in page.text


FAULTY = {
    "unknown issuer": (lambda now: {"issuer": "https://stranger.example"}, "unknown"),
    "no issuer": (lambda now: {"issuer": ""}, "ssuer"),
    "wrong destination": (lambda now: {"Destination": "https://other.example/slo"}, "Destination"),
    "issued long ago": (lambda now: {"IssueInstant": iso(now - 600)}, "expired"),
    "issued in the future": (lambda now: {"IssueInstant": iso(now + 300)}, "future"),
    "run out": (lambda now: {"NotOnOrAfter": iso(now - 200)}, "expired"),
    "another version": (lambda now: {"Version": "3.0"}, "version"),
    "no ID": (lambda now: {"ID": ""}, "no ID"),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_a_faulty_request_is_refused_on_every_binding(idp, alice, wiki, audit_log, fault):
    changes, cause = FAULTY[fault]
    for binding in BINDINGS:
        page = wiki.send(alice, wiki.logout_request(**changes(idp.clock())), binding)
        assert_refused(page, cause)
    code, answer = wiki.send_soap(wiki.logout_request(by="soap", **changes(idp.clock())))
    assert code == 400
    assert cause in answer.findtext("faultstring")
    assert [line["event"] for line in audit_log[-4:]] == ["refusal"] * 4


@pytest.mark.parametrize("binding", BINDINGS)
def test_a_bad_signature_is_refused(alice, wiki, audit_log, binding):
    page = wiki.send(alice, wiki.logout_request(), binding, key=wire.key("stranger"))

    assert_refused(page, "The signature is not valid")
    assert "load its metadata again" in audit_log[-1]["remedy"]


def test_a_bad_or_missing_signature_is_refused_over_soap(wiki):
    assert wiki.send_soap(wiki.logout_request(by="soap"), key=wire.key("stranger"))[0] == 400
    assert wiki.send_soap(wiki.logout_request(by="soap"), key=None)[0] == 403


def test_relay_state_cannot_be_changed_or_doubled(alice, wiki):
    url, _ = wiki.trip(wiki.logout_request(), relay_state="here")

    assert_refused(alice.open(url.replace("=here", "=there")), "signature")
    assert_refused(alice.open(f"{url}&Relay%53tate=there"), "more than one")


def test_a_signed_request_must_name_its_destination(alice, wiki):
    for binding in ("redirect", "post"):
        assert_refused(
            wiki.send(alice, wiki.logout_request(Destination=None), binding), "Destination"
        )


def test_the_destination_is_not_compared_with_the_host_header(wiki):
    stranger = Browser()
    stranger.http.get_adapter("http://").add_headers = lambda request, **_: request.headers.update(
        Host="other.example"
    )
    xml = wiki.logout_request(Destination="http://other.example/idp/slo")

    assert_refused(wiki.send(stranger, xml), "Destination")


@pytest.mark.parametrize("binding", ["redirect", "post"])
def test_sha1_is_refused(alice, wiki, binding):
    assert_refused(wiki.send(alice, wiki.logout_request(), binding, sha1=True), "SHA-1")


@pytest.mark.parametrize("binding", ["redirect", "post"])
def test_sha1_is_accepted_from_an_app_that_is_set_to_allow_it(idp, alice, binding):
    wiki = idp.add_app("wiki", "allow_sha1=true")
    before = alice.signs_in_to(wiki)

    wiki.send(alice, wiki.logout_request(), binding, sha1=True)

    assert not idp.is_signed_in(before)


def test_a_short_key_proves_nothing(idp, alice, wiki):
    wiki.key = wire.key("weak")
    idp.load(wiki)

    assert_refused(wiki.send(alice, wiki.logout_request()), "no usable signing key")


@pytest.mark.parametrize("same_id", [True, False])
@pytest.mark.parametrize("hiding_place", ["extensions", "signature"])
def test_a_wrapped_signature_is_refused(idp, alice, wiki, hiding_place, same_id):
    genuine = wire.sign(wiki.logout_request(name_id="mallory@example.org", ID="_real"), wiki.key)
    signature = re.search("<ds:Signature.*</ds:Signature>", genuine, re.DOTALL)[0]
    bare = genuine.replace(signature, "")
    if hiding_place == "extensions":
        wrapping = f'{signature}<samlp:Extensions><w xmlns="urn:w">{bare}</w></samlp:Extensions>'
    else:
        wrapping = signature.replace(
            "</ds:Signature>", f"<ds:Object>{bare}</ds:Object></ds:Signature>"
        )
    forged = wiki.logout_request(ID="_real" if same_id else "_forged")

    page = post(idp, alice, forged.replace("</saml:Issuer>", f"</saml:Issuer>{wrapping}"))

    assert_refused(page, "the same ID" if same_id else "does not cover exactly this message")


def test_a_signed_request_inside_an_unsigned_one_lends_it_nothing(idp, alice, wiki):
    genuine = wire.sign(wiki.logout_request(name_id="mallory@example.org"), wiki.key)
    wrapping = f'<samlp:Extensions><w xmlns="urn:w">{genuine}</w></samlp:Extensions>'
    forged = wiki.logout_request().replace("</saml:Issuer>", f"</saml:Issuer>{wrapping}")

    assert post(idp, alice, forged).asks_to_confirm


def test_a_comment_does_not_cut_a_name_id_short(idp, alice, wiki):
    xml = wiki.logout_request(name_id="alice@example.org.evil.test", indexes=[])
    signed = wire.sign(xml, wiki.key).replace(".org.evil", ".org<!---->.evil")

    assert post(idp, alice, signed).asks_to_confirm


def test_a_doctype_is_refused_and_nothing_is_fetched(idp, alice, wiki):
    doctype = f'<!DOCTYPE x SYSTEM "{wiki.url}/dtd" [<!ENTITY e SYSTEM "{wiki.url}/entity">]>'

    assert_refused(post(idp, alice, doctype + wiki.logout_request(name_id="&e;")), "DOCTYPE")
    assert not {"/dtd", "/entity"} & set(wiki.paths)


def test_an_oversized_message_is_refused(idp, alice, wiki):
    padded = wiki.logout_request().replace("</saml:Issuer>", "</saml:Issuer>" + " " * 300_000)
    deflater = zlib.compressobj(wbits=-15)
    bomb = base64.b64encode(deflater.compress(b" " * 4_000_000) + deflater.flush())

    assert wiki.send(alice, padded).status == 413
    assert wiki.send(alice, padded, "post").status == 413
    assert wiki.send_soap(padded)[0] == 413
    assert alice.open(f"{idp.url}/idp/slo?SAMLRequest={quote(bomb)}").status == 413
    assert_refused(wiki.send(alice, wiki.logout_request(), relay_state="x" * 5000), "RelayState")


def test_what_is_not_saml_is_refused(idp, alice, wiki):
    slo = f"{idp.url}/idp/slo"
    for query in ["", "SAMLRequest=", "SAMLRequest=%ff", "SAMLRequest=!", "SAMLRequest=AAAA"]:
        assert alice.open(f"{slo}?{query}").status == 400
    for artifact in [b"short", b"\0\4" + bytes(42)]:
        assert_refused(alice.open(slo, {"SAMLart": wire.b64(artifact)}), "artifact")
    for xml in ["hello", "<html/>", "<a>" * 5000, wiki.authn_request()]:
        assert post(idp, alice, xml).status == 400
    assert alice.open(f"{slo}/soap", {"not": "soap"}).status == 400


def test_an_answer_to_no_request_is_refused(idp, alice, wiki):
    xml = message("LogoutResponse", wiki.id, idp.clock(), status(), InResponseTo="_never")

    assert_refused(wiki.send(alice, xml), "answers no logout request")


@pytest.mark.parametrize("binding", [*BINDINGS, "soap"])
def test_a_replay_does_not_end_the_next_session(idp, alice, binding):
    wiki = idp.add_app("wiki", "name_id=persistent", slo=("soap", "redirect"))
    alice.signs_in_to(wiki)
    xml = wiki.logout_request(indexes=[], by=binding)
    trip = None if binding == "soap" else wiki.trip(xml, binding)
    alice.open(*trip) if trip else wiki.send_soap(xml)
    wiki.sessions.clear()
    alice.signs_in_to(wiki)

    if trip:
        assert_refused(Browser().open(*trip), "replay")
        assert alice.open(*trip).states == {wiki.id: "confirmed"}
    else:
        assert wiki.send_soap(xml)[0] == 400

    assert idp.is_signed_in(alice)
    assert wiki.is_signed_in(alice)

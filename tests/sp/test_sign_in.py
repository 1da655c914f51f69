"""What the extension accepts as proof of a sign-in, and where it keeps the session."""

import base64
import copy
import re
import time

import pytest
from lxml import etree

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.flask_app import FlaskApp


def held_form(idp, app, browser):
    browser.open(f"{idp.url}/idp/login")
    if browser.page.asks_for_password:
        browser.sign_in()
    (form,) = browser.open(app.protected_url, follow=False).all("//form")
    return form.action, dict(form.form_values())


def signed_again(idp, form, path, attribute, value):
    """The identity provider's own key signs an assertion with one fault in it."""
    response = etree.fromstring(base64.b64decode(form["SAMLResponse"]))
    assertion = wire.one(response, "a:Assertion")
    response.remove(assertion)
    assertion.remove(wire.one(assertion, "ds:Signature"))
    if attribute:
        wire.one(assertion, path).set(attribute, value)
    else:
        wire.one(assertion, path).text = value
    signed = wire.sign(
        etree.tostring(assertion), wire.Key(idp.core.keys.current("signing").private_key)
    )
    start, end = etree.tostring(response).decode().rsplit("</", 1)
    return {"SAMLResponse": wire.b64(f"{start}{signed}</{end}".encode())}


PAST, FUTURE = wire.iso(time.time() - 3600), wire.iso(time.time() + 3 * 3600)


def test_an_assertion_with_any_one_fault_is_refused(idp, alice):
    app = idp.add_flask_app("sign_response=false")
    url, form = held_form(idp, app, alice)

    for *fault, cause in [
        ("a:Issuer", None, "urn:other", "other identity provider"),
        (".//a:Audience", None, "urn:other", "other application"),
        (".//a:SubjectConfirmationData", "Recipient", f"{app.url}/other", "at this address"),
        (".//a:SubjectConfirmationData", "InResponseTo", "_other", "this request"),
        (".//a:SubjectConfirmationData", "NotOnOrAfter", PAST, "too old"),
        (".//a:SubjectConfirmation", "Method", "urn:holder-of-key", "this request"),
        ("a:Conditions", "NotOnOrAfter", PAST, "expired"),
        ("a:Conditions", "NotBefore", FUTURE, "not valid yet"),
        ("a:AuthnStatement", "SessionNotOnOrAfter", PAST, "has ended"),
    ]:
        assert cause in alice.open(url, signed_again(idp, form, *fault)).text
        assert not app.is_signed_in(alice)

    alice.open(url, signed_again(idp, form, ".//a:AttributeValue", None, "no fault"))
    assert app.session(alice)["attributes"]["uid"] == ["no fault"]


@pytest.mark.parametrize(
    ("settings", "is_accepted"),
    [
        (["sign_response=false"], True),
        (["cipher=aes128-cbc", "sign_response=true"], True),
        (["cipher=aes128-cbc", "sign_response=false"], False),
    ],
)
def test_an_encrypted_assertion_is_read_unless_that_would_be_an_oracle(
    idp, alice, settings, is_accepted
):
    app = idp.add_flask_app("encrypt_assertion=true", "encrypt_name_id=true", *settings)

    alice.open(*held_form(idp, app, alice))

    assert app.is_signed_in(alice) == is_accepted
    idp.run("logout", "--user", "alice")
    assert not app.is_signed_in(alice)


@pytest.mark.parametrize("allowed", [False, True])
def test_an_unsolicited_sign_in_must_be_allowed(idp, alice, allowed):
    app = idp.add_flask_app(allow_unsolicited=allowed)
    alice.open(f"{idp.url}/idp/sso/start?app={app.id}&RelayState=/bye")

    assert (alice.sign_in().text == "Goodbye") == app.is_signed_in(alice) == allowed


@pytest.mark.parametrize("token", ["saml1.1", "saml2.0"])
def test_a_ws_federation_token_counts_only_unchanged_once_and_for_its_realm(idp, alice, token):
    app, other = (idp.add_flask_app(f"token={token}", protocol="wsfed") for _ in range(2))
    (url, form), (_, foreign) = held_form(idp, app, alice), held_form(idp, other, alice)

    for result, cause in [
        (form["wresult"].replace(">alice<", ">admin<"), "not valid"),
        (re.sub("(?s)<ds:Signature.*</ds:Signature>", "", form["wresult"]), "signature"),
        (foreign["wresult"], "other application"),
    ]:
        assert cause in alice.open(url, form | {"wresult": result}).text
    assert '"alice"' in alice.open(url, form).text
    assert "used already" in alice.open(url, form).text


def test_the_federation_metadata_of_adfs_is_enough_to_sign_in(idp, alice):
    xml = alice.open(f"{idp.url}/FederationMetadata/2007-06/FederationMetadata.xml").html
    as_adfs = re.sub("(?s)<IDPSSODescriptor.*</IDPSSODescriptor>", "", xml).encode()
    assert b"IDPSSO" not in as_adfs

    alice.signs_in_to(idp.add_flask_app(protocol="wsfed", edit=lambda _: as_adfs))


def test_with_redis_any_process_serves_and_ends_a_session(idp, alice, stores):
    address = stores.redis()
    first = idp.add_flask_app(redis=address)
    second = FlaskApp(first.server.host, idp.metadata(), first.url, redis=stores.nodes[0].client)
    idp.apps.append(second)
    alice.signs_in_to(first)
    phone = Browser().signs_in_to(first)
    assert second.is_signed_in(alice)

    idp.run("logout", "--session", idp.sessions()[0]["id"])

    assert (second.is_signed_in(alice), second.is_signed_in(phone)) == (False, True)
    assert all(stores.nodes[0].client.ttl(key) > 0 for key in stores.nodes[0].client.scan_iter())


def test_many_unfinished_sign_ins_neither_fill_the_cookies_nor_break_the_latest(idp, alice):
    app = idp.add_flask_app()
    for _ in range(20):
        alice.open(f"{app.protected_url}?return_to=/{'x' * 300}")

    assert len([cookie for cookie in alice.http.cookies if cookie.name.startswith("sp_")]) <= 8
    assert "link" in alice.sign_in().text


@pytest.mark.parametrize("path", ["/a%0Ab", "/a%3Fb%23c?q=%FF"])
def test_the_user_comes_back_to_exactly_the_address_that_they_asked_for(idp, alice, path):
    app = idp.add_flask_app()
    app.flask.add_url_rule("/<name>", "named", app.sp.login_required(lambda name: "Here"))

    alice.open(app.url + path)

    assert alice.sign_in().url == app.url + path


def test_an_untidy_assertion_is_read_and_an_ambiguous_one_is_refused(idp, alice):
    app = idp.add_flask_app()
    url, form = held_form(idp, app, alice)
    key = wire.Key(idp.core.keys.current("signing").private_key)

    def post(edit):
        response = etree.fromstring(base64.b64decode(form["SAMLResponse"]))
        etree.strip_elements(response, f"{{{wire.NS['ds']}}}Signature")
        edit(wire.one(response, "a:Assertion"))
        signed = wire.sign(etree.tostring(response), key)
        return alice.open(url, {"SAMLResponse": wire.b64(signed.encode())})

    def doubled(path):
        return lambda assertion: (part := wire.one(assertion, path)).addnext(copy.deepcopy(part))

    def untidy(assertion):
        assertion.attrib.update({"ID": "7f3a", "Surprise": "yes"})
        assertion[:] = [*reversed(assertion), etree.Element("Unknown")]

    parts = ["Issuer", "Subject", "NameID", "SubjectConfirmationData", "Conditions"]
    for name in [*parts, "AuthnContextClassRef"]:
        assert f"more than one {name}" in post(doubled(f".//a:{name}")).text
    assert "no ID" in post(lambda assertion: assertion.attrib.pop("ID")).text
    assert not app.is_signed_in(alice)

    post(untidy)
    assert app.is_signed_in(alice)

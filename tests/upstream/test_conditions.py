"""The conditions in a SAML provider's assertion (Core §2.5.1)."""

import base64
import zlib
from urllib.parse import parse_qs, urlsplit

import pytest
from lxml import etree

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_messages import element, message, status
from tests.kit.saml_wire import BINDINGS, NS
from tests.kit.totp import enrolled

ISSUER = "urn:example:corp"


@pytest.fixture
def arrive(idp, tmp_path):
    """Signs a browser in with an assertion of the test's making. The provider has no server."""
    data = element("X509Data", element("X509Certificate", wire.key("corp").base64))
    role = element("KeyDescriptor", element("KeyInfo", data, xmlns=NS["ds"]))
    role += element("SingleSignOnService", Binding=BINDINGS["redirect"], Location=f"{idp.url}/none")
    role = element("IDPSSODescriptor", role, protocolSupportEnumeration=NS["p"])
    (tmp_path / "corp.xml").write_text(
        element("EntityDescriptor", role, xmlns=NS["md"], entityID=ISSUER)
    )
    idp.run("upstream", "add", "saml", "corp", tmp_path / "corp.xml")

    def sign_in(browser, conditions="", statements=({},), name="ann", **confirmation):
        sent = browser.http.get(f"{idp.url}/idp/upstream/corp/start", allow_redirects=False)
        (packed,) = parse_qs(urlsplit(sent.headers["Location"]).query)["SAMLRequest"]
        asked = etree.fromstring(zlib.decompress(base64.b64decode(packed), -15)).get("ID")
        now, acs = idp.clock(), f"{idp.url}/idp/upstream/acs"
        bounds = {"Recipient": acs, "InResponseTo": asked, "NotOnOrAfter": wire.iso(now + 60)}
        bearer = element(
            "saml:SubjectConfirmation",
            element("saml:SubjectConfirmationData", **bounds, **confirmation),
            Method="urn:oasis:names:tc:SAML:2.0:cm:bearer",
        )
        audience = audiences("AudienceRestriction", f"{idp.url}/idp/upstream/metadata")
        context = element("saml:AuthnContext", element("saml:AuthnContextClassRef", "urn:any"))
        content = element("saml:Issuer", ISSUER)
        content += element("saml:Subject", element("saml:NameID", name) + bearer)
        content += element("saml:Conditions", audience + conditions)
        for more in statements:
            content += element(
                "saml:AuthnStatement", context, **{"AuthnInstant": wire.iso(now)} | more
            )
        assertion = element(
            "saml:Assertion", content, ID=f"{asked}a", Version="2.0", IssueInstant=wire.iso(now)
        )
        xml = message(
            "Response", ISSUER, now, status() + assertion, Destination=acs, InResponseTo=asked
        )
        signed = wire.b64(wire.sign(xml, wire.key("corp")).encode())
        return browser.open(acs, {"SAMLResponse": signed}, cross_site=True)

    return sign_in


def audiences(tag, *names, **attributes):
    return element(f"saml:{tag}", "".join(element("saml:Audience", n) for n in names), **attributes)


def restriction(*names, **attributes):
    return audiences("ProxyRestriction", *names, **attributes)


def restriction_in(assertion):
    found = wire.one(assertion, "a:Conditions/a:ProxyRestriction")
    return found.get("Count"), [each.text for each in found]


def test_an_assertion_whose_conditions_cannot_be_met_signs_nobody_in(idp, arrive):
    for conditions in [
        restriction(Count=0),
        restriction(Count=-1),
        restriction(Count=5) + restriction(Count=0),
        audiences("AudienceRestriction", "urn:other"),
        element("saml:Condition"),
        element("OneTimeUse", xmlns="urn:other"),
    ]:
        assert arrive(Browser(), conditions).status in (400, 403), conditions
    assert arrive(Browser(), NotBefore=wire.iso(idp.clock() + 3600)).status == 400
    over = {"SessionNotOnOrAfter": wire.iso(idp.clock() - 1)}
    assert "has ended already" in arrive(Browser(), statements=[{}, over]).text

    assert idp.sessions() == []
    assert "You are signed in" in arrive(Browser(), element("saml:OneTimeUse")).text


def test_a_proxy_restriction_names_the_only_apps_that_may_be_entered(idp, alice, arrive):
    wiki, chat = idp.add_app("wiki"), idp.add_client("chat")
    others = [idp.add_app("payroll"), idp.add_client("forum")]
    others += [idp.add_cas_app("courses"), idp.add_wsfed_app("intranet")]
    arrive(alice, restriction(wiki.id, chat.id))

    alice.signs_in_to(wiki, chat)

    assert restriction_in(wiki.responses[0].assertion) == (None, [wiki.id, chat.id])
    for app in others:
        assert "does not allow" in alice.open(app.protected_url).text
        assert not app.is_signed_in(alice)
    assert others[1].authorize(alice, prompt="none")["error"] == "login_required"


def test_a_proxy_restrictions_count_goes_down_and_outlasts_a_step_up(idp, alice, arrive):
    wiki, intranet = idp.add_app("wiki"), idp.add_wsfed_app("intranet", "token=saml2.0")
    courses = idp.add_cas_app("courses", "may_proxy=true")
    arrive(alice, restriction(Count=1))
    enrolled(idp, alice)

    alice.signs_in_to(wiki, intranet)

    assert restriction_in(wiki.responses[0].assertion) == ("0", [])
    assert restriction_in(intranet.results[0][0]) == ("0", [])
    answer = courses.ask(ticket=courses.ticket(alice), pgtUrl=f"{courses.url}/app/pgt")
    query = {
        "pgt": courses.granted[answer["proxyGrantingTicket"]],
        "targetService": courses.held_url,
    }
    assert courses.ask("proxy", **query)["code"] == "UNAUTHORIZED_SERVICE"


@pytest.mark.parametrize("ahead", [100, 86400])
def test_a_sign_in_dated_in_the_future_is_no_new_sign_in(idp, alice, arrive, ahead):
    wiki = idp.add_app("wiki")
    address = wiki.send(alice, wiki.authn_request(ForceAuthn="true")).url

    arrive(alice, statements=[{"AuthnInstant": wire.iso(idp.clock() + ahead)}])

    assert idp.is_signed_in(alice)
    assert alice.open(address).asks_for_password


def test_only_xmls_own_white_space_around_a_name_is_ignored(idp, arrive):
    for name in ("ann", "\n  ann\t", "ann\u00a0", "\u3000ann"):
        arrive(Browser(), name=name)

    assert len([user for user in idp.json("user", "list") if user["source"]]) == 3

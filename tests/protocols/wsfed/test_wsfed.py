"""The WS-Federation passive profile."""

import re

import pytest
import signxml

from tests.kit import saml_wire as wire

CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims"
ADFS_FORM = """<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata"
    entityID="urn:intranet" xmlns:i="http://www.w3.org/2001/XMLSchema-instance"
    xmlns:f="http://docs.oasis-open.org/wsfed/federation/200706">
  <RoleDescriptor i:type="f:ApplicationServiceType" protocolSupportEnumeration="urn:any">
    <f:PassiveRequestorEndpoint><EndpointReference xmlns="http://www.w3.org/2005/08/addressing">
      <Address>{url}</Address></EndpointReference></f:PassiveRequestorEndpoint>
  </RoleDescriptor></EntityDescriptor>"""


@pytest.fixture
def intranet(idp):
    return idp.add_wsfed_app("intranet")


def test_a_saml_1_token_is_the_default_and_the_context_comes_back(alice, intranet):
    alice.open(intranet.sts_url(wctx='rm=0&ru="/é"', wreply=f"{intranet.url}/app/deep"))
    alice.sign_in()

    ((token, context, path),) = intranet.results
    assert intranet.is_signed_in(alice)
    assert (token.get("MinorVersion"), context, path) == ("1", 'rm=0&ru="/é"', "/app/deep")
    claims = {
        (a.get("AttributeNamespace"), a.get("AttributeName")): a[0].text
        for a in token.iter("{*}Attribute")
    }
    assert claims[CLAIMS, "emailaddress"] == "alice@example.org"
    assert (CLAIMS, "salary") not in claims
    assert token.findtext(".//{*}NameIdentifier") != "alice"


def test_a_saml_2_token_is_valid_against_its_schema(idp, alice):
    intranet = idp.add_wsfed_app("intranet", "token=saml2.0", "name_id=username")
    alice.signs_in_to(intranet)

    token = intranet.results[0][0]

    wire.validate(token)
    assert wire.one(token, "a:Subject/a:NameID/text()") == "alice"
    assert wire.one(token, f".//a:Attribute[@Name='{CLAIMS}/name']/*/text()") == "alice"


def as_written(xml):
    """The names of its elements with their prefixes, and its Signature."""
    signature = re.search("(?s)<ds:Signature .*</ds:Signature>", xml)[0]
    return set(re.findall(r"<([\w:]+)", xml)), signature


@pytest.mark.parametrize(
    ("version", "own"),
    [("saml1.1", {"saml:Assertion", "saml:Audience"}), ("saml2.0", {"Assertion", "Audience"})],
)
def test_a_token_is_written_as_ad_fs_writes_it(idp, alice, version, own):
    intranet = idp.add_wsfed_app("intranet", f"token={version}")
    alice.signs_in_to(intranet)

    (result,) = alice.open(intranet.sts_url(), follow=False).all("//input[@name='wresult']/@value")

    names, signature = as_written(result)
    assert own | {"t:RequestedSecurityToken", "wsa:Address", "ds:SignedInfo"} <= names
    assert {"KeyInfo", "X509Data", "X509Certificate"} <= names
    assert not re.search(r"\s", re.sub("<[^>]*>", "", signature))
    # A browser would send a line break as CR LF, which some parsers then take for signed text.
    assert "\n" not in result


def test_so_is_the_federation_metadata(idp, alice):
    xml = alice.open(f"{idp.url}/FederationMetadata/2007-06/FederationMetadata.xml").html

    names, signature = as_written(xml)

    assert {name.partition(":")[0] for name in names if ":" in name} == {"ds", "fed"}
    assert {"EntityDescriptor", "RoleDescriptor", "EndpointReference", "Address"} <= names
    assert xml.count("<X509Certificate>") == 3
    assert 'xsi:type="fed:SecurityTokenServiceType"' in xml
    assert not re.search(r"\s", re.sub("<[^>]*>", "", signature))


def test_wfresh(idp, alice, intranet):
    alice.signs_in_to(intranet)
    idp.clock.advance(600)

    asks = [
        alice.open(intranet.sts_url(wfresh=minutes)).asks_for_password for minutes in (11, 9, 0)
    ]

    assert asks == [False, True, True]
    assert alice.open(intranet.sts_url(wfresh="soon")).status == 400


def test_a_look_alike_reply_address_is_refused(idp, alice, intranet):
    idp.run("app", "add", "wsfed", "urn:shop", "--reply-url", "https://app.example")

    assert (
        alice.open(intranet.sts_url(wtrealm="urn:shop", wreply="https://app.example/in")).status
        == 200
    )
    for wreply in [
        "https://app.example.evil.test",
        "https://app.example@evil.test",
        f"{intranet.url}/app",
    ]:
        assert alice.open(intranet.sts_url(wtrealm="urn:shop", wreply=wreply)).status == 400
    assert alice.open(intranet.sts_url(wtrealm="urn:nobody")).status == 400
    assert alice.open(intranet.sts_url("other")).status == 400


def test_federation_metadata_is_signed_and_names_the_endpoint(idp, intranet):
    root, certificate = intranet.federation_metadata()

    signed = signxml.XMLVerifier().verify(root, x509_cert=certificate).signed_xml

    assert signed.findtext(".//{*}PassiveRequestorEndpoint//{*}Address") == f"{idp.url}/idp/wsfed"


def test_a_relying_party_can_be_loaded_from_metadata(idp, alice, intranet, tmp_path):
    idp.run("app", "remove", intranet.id)
    (tmp_path / "rp.xml").write_text(ADFS_FORM.format(url=f"{intranet.url}/app"))

    idp.run("metadata", "load", tmp_path / "rp.xml")

    alice.signs_in_to(intranet)
    assert idp.json("app", "list")[0]["protocol"] == "wsfed"


@pytest.mark.parametrize("is_registered", [True, False])
def test_sign_out_asks_cleans_up_and_returns_only_to_a_registered_address(
    idp, alice, intranet, is_registered
):
    portal = idp.add_wsfed_app("portal")
    before = alice.signs_in_to(intranet, portal)
    wreply = f"{intranet.url}/{'app' if is_registered else 'other'}/bye"

    alice.open(intranet.sts_url("wsignout1.0", wreply=wreply))
    assert portal.is_signed_in(before)
    page = alice.choose("all")

    assert not portal.is_signed_in(before)
    assert not intranet.is_signed_in(before)
    assert page.url.startswith(wreply if is_registered else idp.url)
    assert set(idp.states().values()) == {"notified"}


def test_a_party_that_ignores_wreply_does_not_keep_the_others_from_being_told(idp, alice, intranet):
    wiki, deaf = idp.add_app("wiki"), idp.add_wsfed_app("deaf")
    deaf.follows_wreply = False
    before = alice.signs_in_to(wiki, intranet, deaf)

    assert alice.signs_out_at(idp).states[deaf.id] == "unconfirmed"

    assert not wiki.is_signed_in(before)
    assert not intranet.is_signed_in(before)
    assert alice.submit().url.startswith(deaf.url)  # In a tab of its own.
    assert not deaf.is_signed_in(before)


def test_a_party_known_to_ignore_wreply_never_gets_the_main_window(idp, alice):
    deaf = idp.add_wsfed_app("deaf", "follows_wreply=false")
    before = alice.signs_in_to(deaf)

    assert alice.signs_out_at(idp).states == {deaf.id: "unconfirmed"}
    assert deaf.is_signed_in(before)  # Its frame had no cookie.
    assert deaf.logouts == [{"wa": "wsignoutcleanup1.0"}] * 2

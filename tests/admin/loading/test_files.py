"""Loading metadata."""

import time
from pathlib import Path

import pytest

from tests.kit import saml_wire as wire
from tests.kit.federation import Federation, aggregate, entity, signed

SAMPLES = Path(__file__).parents[3] / "metadata"
WIKI = (SAMPLES / "wiki.xml").read_text()
BODY = WIKI.partition("?>")[2]
FED, WSA = (
    "http://docs.oasis-open.org/wsfed/federation/200706",
    "http://www.w3.org/2005/08/addressing",
)


@pytest.fixture
def load(idp, tmp_path):
    def load(content, fails=False):
        file = tmp_path / "sp.xml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return idp.run("metadata", "load", file, fails=fails)

    return load


def test_the_samples_load_and_say_what_will_not_work(idp):
    output = idp.run("metadata", "load", SAMPLES)

    assert "Loaded 3 SPs" in output
    assert "timetable.example.edu/sp: It lists no usable logout endpoint" in output
    listed = {sp["entity_id"]: sp for sp in idp.json("metadata", "list")}
    assert listed["https://wiki.example.edu/shibboleth"]["logout_bindings"] == [
        "HTTP-Redirect",
        "SOAP",
    ]
    assert idp.run("metadata", "load", SAMPLES).count("Unchanged") == 3


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("UTF-8", "UTF-16").encode(),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: ("\n\n" + text).replace("\n", "\r\n").encode(),
    ],
)
def test_a_file_is_read_however_it_was_saved(idp, load, saved):
    load(saved(WIKI.replace("Campus Wiki", "Wiki für alle")))

    assert idp.json("metadata", "list")[0]["name"] == "Wiki für alle"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not well-formed"),
        (WIKI[:900], "not well-formed"),
        ("<!DOCTYPE html><html><body>Sign in<br></html>", "web page"),
        (f'<!DOCTYPE x [<!ENTITY e "e">]>{BODY}', "DOCTYPE"),
        ("<project/>", "not SAML 2.0 metadata"),
        (WIKI.replace("SPSSO", "IDPSSO"), "an IdP, not an SP"),
        (WIKI.replace("entityID=", 'validUntil="2020-01-01T00:00:00Z" entityID='), "expired"),
        (WIKI.replace('Location="https:', 'Location="http:'), "https URL"),
        (WIKI.replace('Location="https:', 'Location="javascript:'), "https URL"),
    ],
    ids=range(9),
)
def test_a_file_with_no_usable_sp_is_refused_by_its_cause(idp, load, content, cause):
    assert cause in load(content, fails=True)
    assert idp.json("metadata", "list") == []


def test_one_bad_entity_does_not_block_the_rest_but_one_bad_path_does(idp, load, tmp_path):
    idp.run("metadata", "load", SAMPLES, tmp_path / "missing.xml", fails=True)
    assert idp.json("metadata", "list") == []

    bad = BODY.replace("wiki.", "bad.").replace("entityID=", 'validUntil="soon" entityID=')
    output = load(aggregate(bad, aggregate(BODY)))

    assert "validUntil is not a date" in output
    assert len(idp.json("metadata", "list")) == 1


def expiring(seconds):
    return f'validUntil="{wire.iso(time.time() + seconds)}"'


@pytest.mark.parametrize(
    ("days", "where", "warns"),
    [
        (2, "<EntityDescriptor ", True),
        (13, "<SPSSODescriptor ", True),
        (2, "<EntitiesDescriptor ", True),
        (15, "<EntityDescriptor ", False),
    ],
)
def test_a_file_that_expires_soon_loads_with_a_warning(idp, load, days, where, warns):
    xml = aggregate(entity("a")).replace(where, f"{where}{expiring(days * 86400)} ")

    said = load(xml)

    assert names(idp) == ["a"]
    assert ("metadata expires at" in said) == ("metadata expires at" in idp.run("doctor")) == warns


def test_so_does_an_upstream_or_a_signed_file_but_no_address_that_is_refreshed(idp, tmp_path):
    soon, file, source = (
        f" {expiring(3 * 86400)} entityID=",
        tmp_path / "a.xml",
        Federation(tmp_path),
    )
    source.publish(entity("a").replace(" entityID=", soon))
    pinned = ["--certificate", source.certificate]
    from_address = idp.run("metadata", "load", source.url, *pinned)
    source.server.stop()
    file.write_text(signed(entity("b").replace(" entityID=", soon), source.key))
    from_file = idp.run("metadata", "load", file, *pinned)
    file.write_text(idp.metadata().decode().replace(" entityID=", soon))

    assert "expires at" in idp.run("upstream", "add", "saml", "corp", file)
    assert "expires at" in from_file
    assert "expires at" not in from_address


def provider(*, with_saml_sp):
    """The roles that Entra publishes. AD FS has those of a SAML SP too."""
    url = "https://sts.example.edu"
    address = f'<EndpointReference xmlns="{WSA}"><Address>{url}/ls/</Address></EndpointReference>'
    der = wire.key("app").certificate_pem.decode().split("-----")[2]
    key = f"""<KeyDescriptor use="signing"><KeyInfo xmlns="{wire.NS["ds"]}">
        <X509Data><X509Certificate>{der}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>"""
    endpoint = f'Binding="{wire.BINDINGS["post"]}" Location="{url}/ls/"'
    speaks_saml = f'protocolSupportEnumeration="{wire.NS["p"]}"'
    roles = [
        f"""<RoleDescriptor xsi:type="fed:{kind}ServiceType" protocolSupportEnumeration="{FED}">
        {key}<fed:PassiveRequestorEndpoint>{address}</fed:PassiveRequestorEndpoint></RoleDescriptor>"""
        for kind in ("SecurityToken", "Application")
    ]
    roles += with_saml_sp * [
        f"""<SPSSODescriptor {speaks_saml}>{key}<SingleLogoutService {endpoint}/>
        <AssertionConsumerService {endpoint} index="0"/></SPSSODescriptor>"""
    ]
    return f"""<EntityDescriptor xmlns="{wire.NS["md"]}" entityID="{url}/" xmlns:fed="{FED}"
        xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">{"".join(roles)}
        <IDPSSODescriptor {speaks_saml}>{key}<SingleSignOnService {endpoint}/></IDPSSODescriptor>
        </EntityDescriptor>"""


@pytest.mark.parametrize("kind", ["Entra", "SAML alone"])
def test_a_providers_metadata_is_refused_with_the_command_that_takes_it(idp, load, tmp_path, kind):
    xml = provider(with_saml_sp=False) if kind == "Entra" else idp.metadata()

    assert "idp upstream add saml" in load(xml, fails=True)

    assert names(idp) == []
    idp.run("upstream", "add", "saml", "corp", tmp_path / "sp.xml")


@pytest.mark.parametrize(("options", "protocol"), [([], "saml"), (["--wsfed"], "wsfed")])
def test_ad_fs_loads_as_an_app_with_a_note_on_its_other_role(idp, tmp_path, options, protocol):
    (file := tmp_path / "FederationMetadata.xml").write_text(provider(with_saml_sp=True))

    assert "idp upstream add saml" in idp.run("metadata", "load", file, *options)

    assert [app["protocol"] for app in idp.json("app", "list")] == [protocol]
    idp.run("upstream", "add", "saml", "corp", file)


def names(idp):
    return [app["name"] for app in idp.json("app", "list")]


def test_a_load_reports_each_outcome_and_a_dry_run_changes_nothing(idp, load, tmp_path):
    load(aggregate(entity("a"), entity("b"), entity("c")))
    idp.run("app", "set", "https://b.example.edu", "name=Ours")
    broken = entity("e").replace("/acs", "/a b")
    (tmp_path / "sp.xml").write_text(aggregate(entity("a"), entity("b", "B"), entity("d"), broken))
    command = ["metadata", "load", tmp_path / "sp.xml"]

    report = idp.json(*command, "--prune", "--dry-run")

    hosts = {kind: [entry["id"][8] for entry in report[kind]] for kind in report if kind != "notes"}
    assert hosts == {
        "unchanged": ["a"], "changed": ["b"], "removed": ["c"], "added": ["d"], "skipped": ["e"],
        "left": [],
    }  # fmt: skip
    assert names(idp) == ["a", "Ours", "c"]
    assert "Kept 1 app" in idp.run(*command)
    assert "Removed https://c.example.edu" in idp.run(*command, "--prune")
    assert names(idp) == ["a", "Ours", "d"]


def test_an_sp_with_no_metadata_is_added_by_its_urls(idp, alice, tmp_path):
    wiki = idp.start_app("wiki")
    (tmp_path / "sp.crt").write_bytes(wiki.key.certificate_pem)
    add = ["app", "add", "saml", wiki.id, "--acs-url", f"{wiki.url}/acs"]
    assert "not a certificate" in idp.run(*add, "--certificate", SAMPLES / "wiki.xml", fails=True)

    idp.run(*add, "--slo-url", f"{wiki.url}/slo", "--certificate", tmp_path / "sp.crt")

    before = alice.signs_in_to(wiki)
    assert alice.signs_out_at(idp).states == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(before)


@pytest.mark.parametrize("remote_logos", [False, True])
def test_a_logo_is_shown_if_it_is_embedded_or_remote_ones_are_on(deploy, alice, remote_logos):
    idp, svg = deploy(metadata_remote_logos=remote_logos), b"<svg><script>alert(1)</script></svg>"
    logos = {
        "a": f"data:image/svg+xml;base64,\n{wire.b64(svg)}",
        "b": "https://b.example.edu/l.png",
    }
    members = [entity(name, content=f"<ui:Logo>{uri}</ui:Logo>") for name, uri in logos.items()]
    (idp.home.metadata / "logos.xml").write_text(aggregate(*members))
    idp.run("metadata", "load")
    a, b = (alice.open(f"{idp.url}/idp/sso/start?app=https://{n}.example.edu") for n in logos)

    image = alice.open(idp.url + a.all("//img/@src")[0])

    assert image.html.encode() == svg
    assert image.headers["Content-Security-Policy"].startswith("sandbox;")
    assert b.all("//img/@src") == [logos["b"]] * remote_logos
    assert ("https://b.example.edu" in b.headers["Content-Security-Policy"]) == remote_logos

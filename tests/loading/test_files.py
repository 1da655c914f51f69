"""Loading metadata."""

from pathlib import Path

import pytest

from tests.kit import saml_wire as wire
from tests.kit.federation import aggregate, entity

SAMPLES = Path(__file__).parents[2] / "metadata"
WIKI = (SAMPLES / "wiki.xml").read_text()
BODY = WIKI.partition("?>")[2]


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

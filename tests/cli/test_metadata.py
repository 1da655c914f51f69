"""Loading metadata."""

from pathlib import Path

import pytest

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


def aggregate(*members):
    namespace = "urn:oasis:names:tc:SAML:2.0:metadata"
    return f'<EntitiesDescriptor xmlns="{namespace}">{"".join(members)}</EntitiesDescriptor>'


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

"""Metadata and user lists, as an administrator loads them."""

import pytest
from click.testing import CliRunner
from hypothesis import strategies as st

from idp.cli import cli
from idp.users.passwords import hash_password
from tests.fuzz.damage import at_one_of, to_bytes, to_xml
from tests.kit import federation
from tests.kit.saml_messages import element
from tests.kit.saml_wire import key

EXTRAS = element("ui:Logo", "data:image/png;base64,AAAA", height=32, width=32)
WANTED = element(
    "AttributeConsumingService",
    element("RequestedAttribute", Name="urn:oid:2.5.4.3", isRequired="true"),
    index=0,
)


@pytest.fixture
def load(idp, tmp_path):
    def succeeds(data, *words):
        """Any exception but a clear message comes through."""
        (tmp_path / "input").write_bytes(data)
        words = ["--home", idp.home.path, *words, tmp_path / "input"]
        result = CliRunner().invoke(
            cli, [*map(str, words)], env=idp.environment, catch_exceptions=False
        )
        assert result.output.strip()
        return result.exit_code == 0

    return succeeds


def test_metadata(idp, trials, load):
    xml = idp.start_app("wiki", slo=("redirect", "soap"), response_path="/answers").metadata()
    xml = xml.replace("</ui:UIInfo>", f"{EXTRAS}</ui:UIInfo>")
    xml = xml.replace("</SPSSODescriptor>", f"{WANTED}</SPSSODescriptor>")

    def attempt(damage):
        return load(damage["bytes"](damage["content"](xml).encode()), "metadata", "load")

    trials.run(at_one_of(content=to_xml, bytes=to_bytes), attempt)
    trials.assert_some_got_through()


def test_signed_aggregates(trials, load, tmp_path):
    signer, certificate = key("federation"), tmp_path / "federation.pem"
    certificate.write_bytes(signer.certificate_pem)
    members = federation.entity("a", content=EXTRAS), federation.aggregate(federation.entity("b"))
    xml = federation.aggregate(*members, validUntil="2999-01-01T00:00:00Z", cacheDuration="PT1H")

    def attempt(damage):
        content = damage["content"](xml).replace(" ID=", " Name=").replace(" Id=", " Label=")
        data = damage["signed"](federation.signed(content, signer)).encode()
        return load(data, "metadata", "load", "--certificate", certificate)

    trials.run(at_one_of(content=to_xml, signed=to_xml), attempt)
    trials.assert_some_got_through()


def test_user_lists(trials, load):
    hashed = hash_password("a password")
    rows = [
        "username,password_hash,mail,groups,groups,Display Name",
        f'bob,"{hashed}",bob@example.org,staff,faculty,"Bob ""B"", Jr"',
        f'zo\xeb,"{hashed}",,,,Zo\xeb',
    ]

    def attempt(drawn):
        damage, encoding = drawn
        return load(damage("\r\n".join(rows).encode(encoding)), "user", "import")

    encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    trials.run(st.tuples(to_bytes, encodings), attempt)
    trials.assert_some_got_through()

"""Keys and certificates, in the files that people have."""

import base64

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, pkcs7, pkcs12
from cryptography.x509 import load_pem_x509_certificate

from tests.kit import saml_wire as wire

PASSWORD = "sésame ouvre-toi"
FORMER, OTHER = wire.key("former"), wire.key("federation")
KEY = serialization.load_pem_private_key(FORMER.pem, None)
OWN, ISSUER = (load_pem_x509_certificate(each.certificate_pem) for each in (FORMER, OTHER))
OPEN = serialization.NoEncryption()
LOCKED = serialization.BestAvailableEncryption(PASSWORD.encode())
AS_WINDOWS_LOCKS = (
    PrivateFormat.PKCS12.encryption_builder()
    .key_cert_algorithm(pkcs12.PBES.PBESv1SHA1And3KeyTripleDESCBC)
    .hmac_hash(hashes.SHA1())
    .build(PASSWORD.encode())
)
DER = OWN.public_bytes(Encoding.DER)
PKCS1, PKCS8 = PrivateFormat.TraditionalOpenSSL, PrivateFormat.PKCS8


def p12(lock):
    return pkcs12.serialize_key_and_certificates(b"idp", KEY, OWN, [ISSUER], lock)


FORMS = {
    "pkcs8-der": (KEY.private_bytes(Encoding.DER, PKCS8, OPEN), DER),
    "pkcs1-der": (KEY.private_bytes(Encoding.DER, PKCS1, OPEN), FORMER.certificate_pem),
    "encrypted-der": (KEY.private_bytes(Encoding.DER, PKCS8, LOCKED), DER),
    "encrypted-pem": (KEY.private_bytes(Encoding.PEM, PKCS8, LOCKED), DER),
    "encrypted-pkcs1": (KEY.private_bytes(Encoding.PEM, PKCS1, LOCKED), DER),
    "pkcs12": (p12(LOCKED),),
    "pkcs12-3des": (p12(AS_WINDOWS_LOCKS),),
    "pkcs12-open": (p12(OPEN),),
    "pkcs12-base64": (base64.encodebytes(p12(LOCKED)),),
    "pkcs12-twice": (p12(LOCKED), p12(LOCKED)),
    "one-pem": (b"Bag Attributes\n" + OTHER.certificate_pem + FORMER.pem + FORMER.certificate_pem,),
    "pkcs7": (FORMER.pem, pkcs7.serialize_certificates([ISSUER, OWN], Encoding.DER)),
    "bare-base64": (FORMER.pem.decode().encode("utf-16"), base64.b64encode(DER)),
    "swapped": (DER, FORMER.pem),
}


@pytest.fixture
def options(tmp_path):
    def options(*contents):
        words = []
        for option, content in zip(("key", "certificate"), contents, strict=False):
            (tmp_path / option).write_bytes(content)
            words += [f"--{option}", tmp_path / option]
        return words

    return options


def fingerprints(idp, stage):
    keys = idp.json("keys", "list")
    return {key["purpose"]: key["sha256"] for key in keys if key["stage"] == stage}


def test_a_key_is_taken_in_each_usual_form(idp, options):
    for form, contents in FORMS.items():
        idp.run("keys", "publish", "oidc", *options(*contents), "--password-stdin", stdin=PASSWORD)

        assert fingerprints(idp, "next") == {"oidc": OWN.fingerprint(hashes.SHA256()).hex()}, form
        for file in idp.home.pair_files("oidc-next"):
            file.unlink()


def test_a_pkcs12_file_is_imported_with_a_salt_and_then_signs(idp, alice, options, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n", "utf-8-sig")
    words = [*options(p12(LOCKED)), "--password-file", tmp_path / "password"]

    idp.run("keys", "import", *words, "--salt-stdin", "shibboleth", stdin="sixteen bytes or more")

    alice.signs_in_to(wiki := idp.add_app("wiki"))
    wire.verify(wiki.responses[0].assertion, FORMER.certificate)


def test_a_key_that_cannot_be_taken_is_refused_with_the_cause(idp, options):
    before = idp.json("keys", "list")
    for contents, password, cause in [
        (FORMS["pkcs12"], "", "protected by a password"),
        (FORMS["encrypted-der"], "", "protected by a password"),
        (FORMS["pkcs12"], "wrong", "password is wrong"),
        (FORMS["pkcs12"], "with a \0 in it", "control character"),
        (FORMS["encrypted-pem"], "wrong", "password is wrong"),
        ([p12(LOCKED), OTHER.certificate_pem], PASSWORD, "belongs to another key"),
        ([FORMER.pem], "", "no certificate"),
        ([DER], "", "one private key"),
        ([FORMER.pem + OTHER.pem, DER], "", "one private key"),
        ([wire.key("ec").pem, DER], "", "not an RSA key"),
        ([b"\xfe\xed\xfe\xed\0\0\0\2"], "", "keytool"),
        ([FORMS["pkcs8-der"][0][:-9], DER], "", "no private key"),
    ]:
        words = ["keys", "import", *options(*contents), "--password-stdin"]
        assert cause in idp.run(*words, stdin=password, fails=True)
    assert idp.json("keys", "list") == before

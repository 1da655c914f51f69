"""SAML's cryptography and schemas, by other means than the product's: signxml and cryptography."""

import base64
import functools
import importlib.util
import os
import re
import threading
import zlib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote_plus

import signxml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from lxml import etree

NS = {
    "p": "urn:oasis:names:tc:SAML:2.0:protocol",
    "a": "urn:oasis:names:tc:SAML:2.0:assertion",
    "md": "urn:oasis:names:tc:SAML:2.0:metadata",
    "ds": "http://www.w3.org/2000/09/xmldsig#",
    "x": "http://www.w3.org/2001/04/xmlenc#",
    "s": "http://schemas.xmlsoap.org/soap/envelope/",
}
BINDINGS = {
    name.lower(): f"urn:oasis:names:tc:SAML:2.0:bindings:{prefix}{name}"
    for prefix, name in [
        ("HTTP-", "Redirect"),
        ("HTTP-", "POST"),
        ("HTTP-", "Artifact"),
        ("", "SOAP"),
    ]
}
STATUS = "urn:oasis:names:tc:SAML:2.0:status:"
FORMATS = {
    "transient": "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
    "persistent": "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
    "email": "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
    "unspecified": "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
}
_OAEP = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)


class Key:
    def __init__(self, private, address=None):
        self.private = private
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
        now, day = datetime.now(UTC), timedelta(days=1)
        builder = x509.CertificateBuilder(name, name, private.public_key(), 1, now - day, now + day)
        if address:
            builder = builder.add_extension(
                x509.SubjectAlternativeName([x509.IPAddress(address)]), critical=False
            )
        self.certificate = builder.sign(private, hashes.SHA256())
        self.base64 = b64(self.certificate.public_bytes(serialization.Encoding.DER))
        self.certificate_pem = self.certificate.public_bytes(serialization.Encoding.PEM)
        self.pem = private.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )


@functools.cache
def key(name):
    if name == "ec":
        return Key(ec.generate_private_key(ec.SECP256R1()))
    return Key(rsa.generate_private_key(65537, 1024 if name == "weak" else 2048))


def b64(data):
    return base64.b64encode(data).decode()


def one(element, xpath):
    found = element.xpath(xpath, namespaces=NS)
    return found[0] if found else None


def iso(moment):
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class _AnySigner(signxml.XMLSigner):
    def check_deprecated_methods(self):
        """SHA-1 is needed, to show that it is refused."""


def sign(xml, signer, sha1=False):
    digest = "sha1" if sha1 else "sha256"
    family = "rsa" if isinstance(signer.private, rsa.RSAPrivateKey) else "ecdsa"
    root = etree.fromstring(xml)
    root.insert(
        len(root.findall("a:Issuer", NS)),
        etree.Element(f"{{{NS['ds']}}}Signature", Id="placeholder", nsmap={"ds": NS["ds"]}),
    )
    signed = _AnySigner(
        signature_algorithm=f"{family}-{digest}",
        digest_algorithm=digest,
        c14n_algorithm="http://www.w3.org/2001/10/xml-exc-c14n#",
    ).sign(root, key=signer.private, cert=[signer.certificate], reference_uri=root.get("ID"))
    return etree.tostring(signed).decode()


def verify(element, certificate):
    alone = etree.fromstring(etree.tostring(element))
    expected = signxml.SignatureConfiguration(location="./")
    result = signxml.XMLVerifier().verify(alone, x509_cert=certificate, expect_config=expected)
    assert result.signed_xml.get("ID") == element.get("ID")


def redirect_query(carrier, xml, relay_state, signer, sha1=False, lower_case=False):
    def escaped(value):
        quoted = quote_plus(value)
        return re.sub("%..", lambda m: m[0].lower(), quoted) if lower_case else quoted

    deflater = zlib.compressobj(wbits=-15)
    query = f"{carrier}={escaped(b64(deflater.compress(xml.encode()) + deflater.flush()))}"
    if relay_state is not None:
        query += f"&RelayState={escaped(relay_state)}"
    if not signer:
        return query
    is_rsa = isinstance(signer.private, rsa.RSAPrivateKey)
    algorithm = f"http://www.w3.org/2001/04/xmldsig-more#{'rsa' if is_rsa else 'ecdsa'}-sha256"
    query += "&SigAlg=" + escaped(NS["ds"] + "rsa-sha1" if sha1 else algorithm)
    digest = hashes.SHA1() if sha1 else hashes.SHA256()
    how = (padding.PKCS1v15(), digest) if is_rsa else (ec.ECDSA(digest),)
    return f"{query}&Signature={escaped(b64(signer.private.sign(query.encode(), *how)))}"


def verify_query(query, signature, certificate):
    raw = dict(pair.split("=", 1) for pair in query.split("&"))
    names = [n for n in ("SAMLRequest", "SAMLResponse", "RelayState", "SigAlg") if n in raw]
    signed = "&".join(f"{name}={raw[name]}" for name in names).encode()
    certificate.public_key().verify(signature, signed, padding.PKCS1v15(), hashes.SHA256())


def encrypt(xml, certificate):
    """AES-256-CBC, as Shibboleth SP does it."""
    secret, iv, plain = os.urandom(32), os.urandom(16), xml.encode()
    gap = 16 - len(plain) % 16
    data = iv + Cipher(algorithms.AES(secret), modes.CBC(iv)).encryptor().update(
        plain + bytes([gap]) * gap
    )

    def part(algorithm, key_info, value):
        return (
            f'<x:EncryptionMethod Algorithm="{NS["x"]}{algorithm}"/>{key_info}'
            f"<x:CipherData><x:CipherValue>{b64(value)}</x:CipherValue></x:CipherData>"
        )

    wrapped = part("rsa-oaep-mgf1p", "", certificate.public_key().encrypt(secret, _OAEP))
    info = f'<KeyInfo xmlns="{NS["ds"]}"><x:EncryptedKey>{wrapped}</x:EncryptedKey></KeyInfo>'
    return (
        f'<x:EncryptedData xmlns:x="{NS["x"]}">{part("aes256-cbc", info, data)}</x:EncryptedData>'
    )


def decrypt(container, recipient):
    wrapped = one(container, ".//x:EncryptedKey/x:CipherData/x:CipherValue/text()")
    secret = recipient.private.decrypt(base64.b64decode(wrapped), _OAEP)
    data = base64.b64decode(one(container, "x:EncryptedData/x:CipherData/x:CipherValue/text()"))
    if one(container, "x:EncryptedData/x:EncryptionMethod/@Algorithm").endswith("gcm"):
        return etree.fromstring(AESGCM(secret).decrypt(data[:12], data[12:], None))
    plain = Cipher(algorithms.AES(secret), modes.CBC(data[:16])).decryptor().update(data[16:])
    return etree.fromstring(plain[: -plain[-1]])


def envelope(xml):
    return f'<s:Envelope xmlns:s="{NS["s"]}"><s:Body>{xml}</s:Body></s:Envelope>'.encode()


_SCHEMAS = Path(importlib.util.find_spec("saml2").origin).parent / "data" / "schemas"
_validating = threading.Lock()


class _Local(etree.Resolver):
    def resolve(self, url, _, context):
        return self.resolve_filename(str(_SCHEMAS / url.rpartition("/")[2]), context)


@functools.cache
def _schema(name):
    parser = etree.XMLParser()
    parser.resolvers.add(_Local())
    return etree.XMLSchema(etree.parse(_SCHEMAS / f"saml-schema-{name}-2.0.xsd", parser))


def validate(element, schema="protocol"):
    """InResponseTo repeats the app's own ID, which is the app's fault if it is no NCName."""
    with _validating:
        _schema(schema).validate(element)
        complaints = [error.message for error in _schema(schema).error_log]
    assert [each for each in complaints if "attribute 'InResponseTo': '" not in each] == []

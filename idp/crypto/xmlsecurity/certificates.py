"""Public keys from the certificates in metadata."""

import base64
import re
import warnings
from collections.abc import Iterable
from functools import lru_cache

import xmlsec
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.utils import CryptographyDeprecationWarning

from idp.common import text
from idp.common.errors import Problem
from idp.crypto.keys import MIN_RSA_BITS, KeyPair, PublicKey

# Real certificates have serial numbers that RFC 5280 forbids. Only the key matters here.
warnings.filterwarnings("ignore", category=CryptographyDeprecationWarning, module=__name__)


@lru_cache(maxsize=1024)
def public_key(certificate: str) -> PublicKey | None:
    """The key in a base64 certificate, or None if it is unreadable or too weak to trust.

    Metadata vouches for the key, so the certificate's dates and issuer do not count
    (SAML Metadata Interoperability Profile §2.6.1).
    """
    try:
        key = x509.load_der_x509_certificate(base64.b64decode(certificate)).public_key()
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        return None
    if isinstance(key, rsa.RSAPublicKey):
        return key if key.key_size >= MIN_RSA_BITS else None
    return key if isinstance(key, ec.EllipticCurvePublicKey) and key.key_size >= 256 else None


def read(data: bytes) -> tuple[str, ...]:
    """The certificates in a file: in PEM, in DER, or in bare base64 as metadata has them."""
    if data.startswith(b"\x30\x82"):
        found = [base64.b64encode(data).decode()]
    else:
        content = text.decode(data, "latin-1")
        blocks = re.findall("-----BEGIN CERTIFICATE-----([^-]*)-----END", content) or [content]
        found = ["".join(block.split()) for block in blocks]
    if not all(map(public_key, found)):
        raise Problem(
            "That is not a certificate with a usable key.",
            "Give one in PEM or DER, with ECDSA, or with RSA of 2048 bits or more.",
        )
    return tuple(found)


def usable(certificates: Iterable[str]) -> list[str]:
    return [certificate for certificate in certificates if public_key(certificate)]


def for_encryption(certificates: Iterable[str]) -> str | None:
    return next((c for c in certificates if isinstance(public_key(c), rsa.RSAPublicKey)), None)


@lru_cache(maxsize=1024)
def xmlsec_public_key(certificate: str) -> xmlsec.Key:
    key = public_key(certificate)
    if key is None:
        raise ValueError("The certificate holds no usable key.")
    pem = key.public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    return xmlsec.Key.from_memory(pem, xmlsec.constants.KeyDataFormatPem)


@lru_cache(maxsize=32)
def xmlsec_private_key(pair: KeyPair) -> xmlsec.Key:
    return xmlsec.Key.from_memory(pair.key_pem, xmlsec.constants.KeyDataFormatPem)

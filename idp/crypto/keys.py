"""Our own key pairs, and the public keys in other parties' certificates."""

import base64
import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from idp.common.errors import Problem

MIN_RSA_BITS = 2048
CERTIFICATE_LIFETIME = timedelta(days=3650)

PublicKey = rsa.RSAPublicKey | ec.EllipticCurvePublicKey


@dataclass(frozen=True, eq=False, repr=False)
class KeyPair:
    """An RSA key with the certificate that carries its public half."""

    private_key: rsa.RSAPrivateKey
    certificate: x509.Certificate

    @classmethod
    def generate(cls, name: str) -> Self:
        key = rsa.generate_private_key(public_exponent=65537, key_size=MIN_RSA_BITS)
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name[:64])])
        now = datetime.now(UTC)
        certificate = x509.CertificateBuilder(
            issuer_name=subject,
            subject_name=subject,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - timedelta(days=1),
            not_valid_after=now + CERTIFICATE_LIFETIME,
        ).sign(key, hashes.SHA256())
        return cls(key, certificate)

    @classmethod
    def from_pem(cls, key_pem: bytes, certificate_pem: bytes) -> Self:
        try:
            key = serialization.load_pem_private_key(key_pem, password=None)
            certificate = x509.load_pem_x509_certificate(certificate_pem)
        except (ValueError, TypeError, UnsupportedAlgorithm) as error:
            raise Problem("They are not an unencrypted PEM key and a PEM certificate.") from error
        return cls.checked(key, [certificate])

    @classmethod
    def checked(cls, key: object, certificates: Iterable[x509.Certificate]) -> Self:
        """The key with its own certificate, which may be anywhere in a chain."""
        if not isinstance(key, rsa.RSAPrivateKey) or key.key_size < MIN_RSA_BITS:
            raise Problem(f"The key is not an RSA key of at least {MIN_RSA_BITS} bits.")
        for certificate in certificates:
            with contextlib.suppress(ValueError, UnsupportedAlgorithm):
                if certificate.public_key() == key.public_key():
                    return cls(key, certificate)
        raise Problem("The certificate belongs to another key.")

    @property
    def key_pem(self) -> bytes:
        return self.private_key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @cached_property
    def certificate_base64(self) -> str:
        return base64.b64encode(self.certificate.public_bytes(serialization.Encoding.DER)).decode()

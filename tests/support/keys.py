"""Throwaway keys and their certificates."""

import base64
import functools
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat


@dataclass(frozen=True)
class KeyPair:
    private_key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @property
    def key_pem(self):
        return self.private_key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())

    @property
    def certificate_pem(self):
        return self.certificate.public_bytes(Encoding.PEM)

    @property
    def certificate_base64(self):
        return base64.b64encode(self.certificate.public_bytes(Encoding.DER)).decode()


def key_pair(name, kind="rsa"):
    """The same self-signed pair for the same name, because generating RSA keys is slow."""
    return _cached_pair(name, kind)


@functools.cache
def _cached_pair(name, kind):
    return new_key_pair(name, kind)


def new_key_pair(name, kind="rsa", issuer=None, extensions=()):
    """`kind` is "rsa" or "ec". The pair `issuer` signs the certificate, or else it signs itself."""
    key = _GENERATORS[kind]()
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name[:64])])
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer_name=issuer.certificate.subject if issuer else subject,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=365),
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    for extension in extensions:
        is_critical = isinstance(extension, x509.BasicConstraints | x509.KeyUsage)
        builder = builder.add_extension(extension, is_critical)
    return KeyPair(key, builder.sign(issuer.private_key if issuer else key, hashes.SHA256()))


_GENERATORS = {
    "rsa": lambda: rsa.generate_private_key(public_exponent=65537, key_size=2048),
    "ec": lambda: ec.generate_private_key(ec.SECP256R1()),
}

"""XML Encryption: AES in GCM or CBC mode, with the key wrapped by RSA-OAEP."""

import base64
import os
from xml.sax.saxutils import quoteattr

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.padding import PKCS7

from tests.support.saml_xml import NAMESPACES, find, parse, tag, to_base64

_XENC, _XENC11 = NAMESPACES["xenc"], NAMESPACES["xenc11"]
_CIPHER_VALUE = "xenc:CipherData/xenc:CipherValue/text()"
_NONCE_BYTES, _BLOCK_BYTES = 12, 16


def encrypt(xml, certificate, mode="cbc"):
    """An EncryptedData element. CBC is the default because Shibboleth SP sends it."""
    secret = os.urandom(32)
    if mode == "gcm":
        algorithm, nonce = f"{_XENC11}aes256-gcm", os.urandom(_NONCE_BYTES)
        data = nonce + AESGCM(secret).encrypt(nonce, xml.encode(), None)
    else:
        algorithm, iv = f"{_XENC}aes256-cbc", os.urandom(_BLOCK_BYTES)
        padder = PKCS7(8 * _BLOCK_BYTES).padder()
        padded = padder.update(xml.encode()) + padder.finalize()
        data = iv + Cipher(algorithms.AES(secret), modes.CBC(iv)).encryptor().update(padded)
    encrypted_key = tag(
        "xenc:EncryptedKey",
        tag("xenc:EncryptionMethod", Algorithm=f"{_XENC}rsa-oaep-mgf1p"),
        _cipher_data(certificate.public_key().encrypt(secret, _oaep())),
    )
    return tag(
        "xenc:EncryptedData",
        tag("xenc:EncryptionMethod", Algorithm=algorithm),
        tag("ds:KeyInfo", encrypted_key),
        _cipher_data(data),
        Type=f"{_XENC}Element",
    )


def decrypt(container, key):
    """The element inside an EncryptedAssertion or an EncryptedID."""
    secret = _unwrap(find(container, ".//xenc:EncryptedKey"), key)
    encrypted = find(container, "xenc:EncryptedData")
    data = base64.b64decode(find(encrypted, _CIPHER_VALUE))
    if find(encrypted, "xenc:EncryptionMethod/@Algorithm").endswith("-gcm"):
        plain = AESGCM(secret).decrypt(data[:_NONCE_BYTES], data[_NONCE_BYTES:], None)
    else:
        cipher = Cipher(algorithms.AES(secret), modes.CBC(data[:_BLOCK_BYTES]))
        padded = cipher.decryptor().update(data[_BLOCK_BYTES:])
        plain = padded[: -padded[-1]]  # Unlike in PKCS #7, the other padding bytes are arbitrary.
    # The plain text may use prefixes that only its ancestors declare.
    declarations = " ".join(
        f"xmlns{f':{prefix}' if prefix else ''}={quoteattr(uri)}"
        for prefix, uri in container.nsmap.items()
    )
    return parse(f"<context {declarations}>{plain.decode()}</context>")[0]


def _unwrap(encrypted_key, key):
    oaep = _oaep(
        digest_uri=find(encrypted_key, "xenc:EncryptionMethod/ds:DigestMethod/@Algorithm"),
        mask_uri=find(encrypted_key, "xenc:EncryptionMethod/xenc11:MGF/@Algorithm"),
    )
    return key.private_key.decrypt(base64.b64decode(find(encrypted_key, _CIPHER_VALUE)), oaep)


def _oaep(digest_uri=None, mask_uri=None):
    def digest(uri):
        return getattr(hashes, f"SHA{(uri or 'sha1').rpartition('sha')[2]}")()

    return padding.OAEP(padding.MGF1(digest(mask_uri)), digest(digest_uri), label=None)


def _cipher_data(data):
    return tag("xenc:CipherData", tag("xenc:CipherValue", to_base64(data)))

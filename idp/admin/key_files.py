"""A key and its certificate, in the files that other software keeps them in."""

import base64
import contextlib
import re
import warnings
from collections.abc import Sequence

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs7, pkcs12

from idp.common import text
from idp.common.errors import Problem
from idp.crypto.keys import KeyPair

_UNREADABLE = (ValueError, UnsupportedAlgorithm, x509.InvalidVersion)
_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----", re.DOTALL)
# RFC 7292 §4: a sequence whose first member is the version, 3.
_PKCS12 = re.compile(rb"\x30(\x80|\x81.|\x82..|\x83...)\x02\x01\x03", re.DOTALL)
_JAVA_KEYSTORES = (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce")

Contents = tuple[list[object], list[x509.Certificate]]


class NeedsPassword(Problem):
    def __init__(self) -> None:
        super().__init__(
            "The key is protected by a password.", "Give --password-stdin or --password-file."
        )


def read_pair(files: Sequence[bytes], password: str) -> KeyPair:
    """The first file is the key's. A certificate in a later one outranks any in that."""
    if text.has_control_characters(password):
        raise Problem("The key's password has a control character.")
    contents = [_contents(data, password.encode() or None) for data in files]
    keys = next((keys for keys, _ in contents if keys), [])
    if len(keys) != 1:
        raise Problem(f"There must be one private key, but there are {len(keys)}.")
    if not (certificates := next((found for _, found in reversed(contents) if found), [])):
        raise Problem("There is no certificate with the key.", "Give it with --certificate.")
    return KeyPair.checked(keys[0], certificates)


def _contents(data: bytes, password: bytes | None) -> Contents:
    if data.startswith(_JAVA_KEYSTORES):
        raise Problem(
            "This is a Java keystore (JKS).",
            "Convert it: keytool -importkeystore -srckeystore FILE -destkeystore key.p12",
        )
    keys: list[object] = []
    certificates: list[x509.Certificate] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Java and Windows write BER, which is read all the same.
        for block in _blocks(data):
            if _PKCS12.match(block):
                return _from_pkcs12(block, password)
            if found := _certificates(block):
                certificates += found
            elif key := _key(block, password):
                keys.append(key)
    if not keys and not certificates:
        raise Problem("A file holds no private key and no certificate in PEM, DER or PKCS#12.")
    return keys, certificates


def _blocks(data: bytes) -> list[bytes]:
    """The DER in a file, be it PEM, bare base64 as in metadata, or DER already."""
    if re.match(rb"\x30[\x80-\x84]", data):
        return [data]
    # In JSON and in environment files, the line breaks are written out.
    content = text.decode(data, "latin-1").replace("\\n", "\n")
    blocks = []
    for label, body in _PEM_BLOCK.findall(content) or [("", content)]:
        if "DEK-Info:" in body:  # OpenSSL's older encryption exists only as PEM.
            blocks.append(f"-----BEGIN {label}-----{body}-----END {label}-----".encode())
        else:
            with contextlib.suppress(ValueError):
                blocks.append(base64.b64decode("".join(body.split()), validate=True))
    return blocks


def _certificates(der: bytes) -> list[x509.Certificate]:
    with contextlib.suppress(*_UNREADABLE):
        return [x509.load_der_x509_certificate(der)]
    with contextlib.suppress(*_UNREADABLE):
        return pkcs7.load_der_pkcs7_certificates(der)
    return []


def _key(block: bytes, password: bytes | None) -> object:
    is_pem = block.startswith(b"-----")
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        return load(block, None)
    except _UNREADABLE:
        return None
    except TypeError:  # It is encrypted.
        if not password:
            raise NeedsPassword from None
    try:
        return load(block, password)
    except _UNREADABLE as error:
        raise Problem("The key's password is wrong, or its cipher is not supported.") from error


def _from_pkcs12(der: bytes, password: bytes | None) -> Contents:
    for attempt in dict.fromkeys([password, None]):
        with contextlib.suppress(*_UNREADABLE):
            key, own, chain = pkcs12.load_key_and_certificates(der, attempt)
            return [key] if key else [], [own, *chain] if own else chain
    if not password:
        raise NeedsPassword
    raise Problem("The PKCS#12 file's password is wrong, or the file is damaged.")

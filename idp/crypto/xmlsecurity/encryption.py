"""XML Encryption: AES for the content, and RSA-OAEP for the key."""

import contextlib
import secrets
from collections.abc import Sequence
from typing import cast
from xml.sax.saxutils import quoteattr

import xmlsec
from lxml import etree
from xmlsec import constants

from idp.common.errors import Refusal, excerpt
from idp.crypto.keys import KeyPair
from idp.crypto.xmlsecurity import certificates
from idp.crypto.xmlsecurity.parsing import Element, parse, serialise
from idp.crypto.xmlsecurity.signatures import DS

XENC = "{http://www.w3.org/2001/04/xmlenc#}"
MAX_ENCRYPTED_KEYS = 4

# By preference, each with its key length in bytes.
CIPHERS = {
    "http://www.w3.org/2009/xmlenc11#aes256-gcm": 32,
    "http://www.w3.org/2009/xmlenc11#aes128-gcm": 16,
    "http://www.w3.org/2001/04/xmlenc#aes256-cbc": 32,
    "http://www.w3.org/2001/04/xmlenc#aes128-cbc": 16,
}
# RSA PKCS #1 v1.5 is left out: decrypting it is an oracle (XML Encryption 1.1 §6.1.2).
KEY_TRANSPORT = "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p"


def choose(keys: Sequence[str], listed: Sequence[str]) -> tuple[str, str] | None:
    """A certificate to encrypt for, and the best cipher that its owner lists, if it lists any."""
    certificate = certificates.for_encryption(keys)
    cipher = next((uri for uri in CIPHERS if uri in listed), next(iter(CIPHERS)))
    return (certificate, cipher) if certificate else None


def is_authenticated(container: Element) -> bool:
    """Whether the cipher itself shows any tampering, so that decrypting it is no oracle."""
    data = container.find(f"{XENC}EncryptedData")
    return data is not None and _algorithm(data).endswith("-gcm")


def encrypt(element: Element, certificate: str, cipher: str) -> Element:
    """An xenc:EncryptedData for the element, which is serialised with all its namespaces."""
    content_key = secrets.token_bytes(CIPHERS[cipher])
    data = _encrypt(_aes(content_key), cipher, serialise(element))
    data.set("Type", constants.TypeEncElement)

    key = _encrypt(certificates.xmlsec_public_key(certificate), KEY_TRANSPORT, content_key)
    key.tag = f"{XENC}EncryptedKey"
    key_info = etree.Element(f"{DS}KeyInfo", nsmap={"ds": DS[1:-1]})
    key_info.append(key)
    data.insert(1, key_info)
    return data


def decrypt(container: Element, pairs: Sequence[KeyPair]) -> Element:
    """The element inside an EncryptedID or EncryptedAssertion, trying each of our keys.

    Call this only for a message whose signature has been checked, or that `is_authenticated`.
    """
    data = container.find(f"{XENC}EncryptedData")
    keys = container.findall(f".//{XENC}EncryptedKey")[:MAX_ENCRYPTED_KEYS]
    if data is None or not keys:
        raise Refusal("The encrypted part has no data, or no key.")
    for part, accepted in [(data, list(CIPHERS)), *((key, [KEY_TRANSPORT]) for key in keys)]:
        if _algorithm(part) not in accepted:
            raise Refusal(
                f"The encryption algorithm {excerpt(_algorithm(part))} is not accepted.",
                "Set the app to use AES with RSA-OAEP, as our metadata lists them.",
            )
    for key in keys:
        for pair in pairs:
            with contextlib.suppress(xmlsec.Error, Refusal, IndexError, ValueError):
                content_key = _decrypt(certificates.xmlsec_private_key(pair), key)
                return _in_context(_decrypt(_aes(content_key), data), container)
    raise Refusal(
        "The encrypted part cannot be decrypted with any of our keys.",
        "Give the app our current metadata.",
    )


def _algorithm(part: Element) -> str:
    method = part.find(f"{XENC}EncryptionMethod")
    return "" if method is None else method.get("Algorithm", "")


def _template(algorithm: str, cipher_value: str | None = None) -> Element:
    data = etree.Element(f"{XENC}EncryptedData", nsmap={"xenc": XENC[1:-1]})
    etree.SubElement(data, f"{XENC}EncryptionMethod", Algorithm=algorithm)
    cipher_data = etree.SubElement(data, f"{XENC}CipherData")
    etree.SubElement(cipher_data, f"{XENC}CipherValue").text = cipher_value
    return data


def _bare(part: Element) -> Element:
    """A copy with nothing that xmlsec would follow, such as a CipherReference to a file."""
    return _template(_algorithm(part), part.findtext(f"{XENC}CipherData/{XENC}CipherValue"))


def _aes(key: bytes) -> xmlsec.Key:
    return xmlsec.Key.from_binary_data(constants.KeyDataAes, key)


def _encrypt(key: xmlsec.Key, algorithm: str, plain: bytes) -> Element:
    context = xmlsec.EncryptionContext()
    context.key = key
    return context.encrypt_binary(_template(algorithm), plain)


def _decrypt(key: xmlsec.Key, part: Element) -> bytes:
    context = xmlsec.EncryptionContext()
    context.key = key
    return cast(bytes, context.decrypt(_bare(part)))  # With no Type, the result is bytes.


def _in_context(plain: bytes, container: Element) -> Element:
    """XML Encryption §4.5.4: the plaintext may use prefixes that are declared around it."""
    declarations = "".join(
        f" xmlns{f':{prefix}' if prefix else ''}={quoteattr(uri)}"
        for prefix, uri in container.nsmap.items()
    )
    content = plain.partition(b"?>")[2] if plain.startswith(b"<?xml") else plain
    return parse(f"<context{declarations}>".encode() + content + b"</context>")[0]

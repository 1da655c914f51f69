"""Making and checking signatures, in XML and over plain bytes."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import xmlsec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from lxml import etree
from xmlsec import constants

from idp.common.errors import Refusal, excerpt
from idp.crypto.keys import KeyPair
from idp.crypto.xmlsecurity import certificates
from idp.crypto.xmlsecurity.parsing import Element

DS = "{http://www.w3.org/2000/09/xmldsig#}"

RSA_SHA256 = constants.TransformRsaSha256.href
SHA256 = constants.TransformSha256.href

_STRONG_METHODS = (
    constants.TransformRsaSha256,
    constants.TransformRsaSha384,
    constants.TransformRsaSha512,
    constants.TransformEcdsaSha256,
    constants.TransformEcdsaSha384,
    constants.TransformEcdsaSha512,
)
_STRONG_DIGESTS = (constants.TransformSha256, constants.TransformSha384, constants.TransformSha512)
_SHA1 = (constants.TransformRsaSha1, constants.TransformEcdsaSha1, constants.TransformSha1)
# SAML Core §5.4.3 and §5.4.4. XPath and XSLT could make a signature cover something else.
_CANONICALISATIONS = (
    constants.TransformExclC14N,
    constants.TransformExclC14NWithComments,
    constants.TransformInclC14N,
)
# The reference is digested before the signature is checked, so a stranger chooses this cost.
MAX_TRANSFORMS = 2
MAX_ATTRIBUTES = 64
_IS_LARGE = etree.XPath(
    f"count(/descendant::*) > $elements or boolean(/descendant::*/@*[{MAX_ATTRIBUTES + 1}])"
)
# xmlsec puts a reference into an XPointer expression, so an ID must not be able to add to that.
_PLAIN_ID = re.compile(r"[\w.:+/=@{}~-]+")

SIGNING_METHODS = [method.href for method in _STRONG_METHODS]
DIGEST_METHODS = [digest.href for digest in _STRONG_DIGESTS]

_HASHES: dict[str | None, hashes.HashAlgorithm] = {
    constants.TransformRsaSha1.href: hashes.SHA1(),
    constants.TransformRsaSha256.href: hashes.SHA256(),
    constants.TransformRsaSha384.href: hashes.SHA384(),
    constants.TransformRsaSha512.href: hashes.SHA512(),
    constants.TransformEcdsaSha256.href: hashes.SHA256(),
    constants.TransformEcdsaSha384.href: hashes.SHA384(),
    constants.TransformEcdsaSha512.href: hashes.SHA512(),
}


@dataclass(frozen=True)
class Trust:
    """Whose signature is expected. A key inside the message is never used."""

    certificates: Sequence[str]
    allow_sha1: bool = False


@dataclass(frozen=True)
class Bounds:
    """Canonicalising costs the number of elements times the square of the namespaces in scope."""

    elements: int
    namespaces: int


MESSAGE = Bounds(elements=5000, namespaces=32)


def sign(element: Element, pair: KeyPair, id_attribute: str = "ID") -> None:
    """Fill in the element's ds:Signature template."""
    signature = element.find(f"{DS}Signature")
    if signature is None:
        raise ValueError("The element has no signature template.")
    certificate = signature.find(f"{DS}KeyInfo")
    if certificate is not None:  # It is complete, and xmlsec would rewrite it.
        signature.remove(certificate)
    context = xmlsec.SignatureContext()
    context.key = certificates.xmlsec_private_key(pair)
    context.register_id(element, id_attribute)
    context.sign(signature)
    if certificate is not None:
        signature.append(certificate)


def sign_anew(
    element: Element, pair: KeyPair, position: int, id_attribute: str = "ID", *, like_adfs: bool
) -> None:
    """Sign an element that has no template. The signature becomes its child at that position.

    AD FS writes no white space in it. Moving the element afterwards would give KeyInfo a prefix.
    """
    exclusive = constants.TransformExclC14N
    signature = xmlsec.template.create(element, exclusive, constants.TransformRsaSha256, ns="ds")
    element.insert(position, signature)
    uri = f"#{element.get(id_attribute)}"
    reference = xmlsec.template.add_reference(signature, constants.TransformSha256, uri=uri)
    for transform in (constants.TransformEnveloped, exclusive):
        xmlsec.template.add_transform(reference, transform)
    if like_adfs:
        _strip_white_space(signature)
    sign(element, pair, id_attribute)
    if like_adfs:
        _strip_white_space(signature)  # The value has come in lines.
    add_key_info(signature, pair, like_adfs=like_adfs)


def add_key_info(parent: Element, pair: KeyPair, *, like_adfs: bool) -> None:
    """AD FS gives it no prefix, and some parsers look for X509Certificate by that very name."""
    info = etree.SubElement(parent, f"{DS}KeyInfo", nsmap={None if like_adfs else "ds": DS[1:-1]})
    data = etree.SubElement(info, f"{DS}X509Data")
    etree.SubElement(data, f"{DS}X509Certificate").text = pair.certificate_base64


def _strip_white_space(signature: Element) -> None:
    for node in signature.iter():
        node.text, node.tail = "".join((node.text or "").split()) or None, None


def is_signed(element: Element) -> bool:
    return element.find(f"{DS}Signature") is not None


def verify(
    element: Element, trust: Trust, id_attribute: str = "ID", bounds: Bounds = MESSAGE
) -> None:
    """Check that the element's own signature covers the whole of this very element."""
    _check_bounds(element.getroottree().getroot(), bounds)
    signature = _enveloped_signature(element, id_attribute)
    for method in signature.iterfind(f"{DS}SignedInfo//*[@Algorithm]"):
        _check_not_sha1(method.get("Algorithm"), trust)
    weak = _SHA1 if trust.allow_sha1 else ()

    for certificate in _candidates(trust):
        context = xmlsec.SignatureContext()
        context.key = certificates.xmlsec_public_key(certificate)
        for transform in (*_CANONICALISATIONS, *_STRONG_METHODS, *weak):
            context.enable_signature_transform(transform)
        for transform in (
            constants.TransformEnveloped,
            *_CANONICALISATIONS,
            *_STRONG_DIGESTS,
            *weak,
        ):
            context.enable_reference_transform(transform)
        with contextlib.suppress(xmlsec.Error):
            if id_attribute in element.attrib:
                context.register_id(element, id_attribute)
            context.verify(signature)
            return
    raise _not_verified()


def verify_bytes(signed: bytes, signature: bytes, algorithm: str, trust: Trust) -> None:
    _check_not_sha1(algorithm, trust)
    if algorithm not in _HASHES:
        raise Refusal(
            f"The signature algorithm {excerpt(algorithm)} is not supported.",
            "Set the app to sign with RSA-SHA256.",
        )
    for certificate in _candidates(trust):
        key = certificates.public_key(certificate)
        with contextlib.suppress(InvalidSignature):
            if isinstance(key, rsa.RSAPublicKey):
                key.verify(signature, signed, padding.PKCS1v15(), _HASHES[algorithm])
                return
            if key:
                key.verify(_as_der(signature, key), signed, ec.ECDSA(_HASHES[algorithm]))
                return
    raise _not_verified()


def _check_bounds(root: Element, bounds: Bounds) -> None:
    steps = (1 if e == "start-ns" else -1 for e, _ in etree.iterwalk(root, ("start-ns", "end-ns")))
    listed = (each.get("PrefixList", "").split() for each in root.iter("{*}InclusiveNamespaces"))
    widths = itertools.chain(itertools.accumulate(steps), map(len, listed))
    is_large = _IS_LARGE(root, elements=bounds.elements)
    if is_large or any(width > bounds.namespaces for width in widths):
        raise Refusal(
            "The signed XML is too complex to verify.",
            f"The limits are {bounds.elements:,} elements, {MAX_ATTRIBUTES} attributes on one, "
            f"and {bounds.namespaces} namespaces in scope.",
        )


def _enveloped_signature(element: Element, id_attribute: str) -> Element:
    """SAML Core §5.4.2: one reference, to the element's own ID. Anything else may be a wrapping."""
    signatures = element.findall(f"{DS}Signature")
    references = element.findall(f"{DS}Signature//{DS}Reference")
    own_id = element.get(id_attribute)
    # Federations sign their aggregates with the empty URI, which is the whole document.
    is_whole = element.getparent() is None and [r.get("URI") for r in references] == [""]
    namesakes = is_whole or element.xpath(
        "count(/descendant::*/@*[. = $id]"
        "[translate(local-name(), 'ID', 'id') = 'id' or name() = $name])",
        id=own_id or "",
        name=id_attribute,
    )
    if (
        len(signatures) != 1
        or len(references) != 1
        or not (is_whole or references[0].get("URI") == f"#{own_id}")
        or namesakes != 1
        or len(references[0].findall(f"{DS}Transforms/*")) > MAX_TRANSFORMS
        # These lie outside what is signed, and are a place to hide things.
        or signatures[0].find(f"{DS}Object") is not None
    ):
        raise Refusal(
            "The signature does not cover exactly this message.",
            "A signature must have one Reference, to the unique ID of the element that holds it.",
        )
    if not (is_whole or _PLAIN_ID.fullmatch(own_id or "")):
        raise Refusal(
            "The message's ID cannot be the target of a signature.",
            f"It is {excerpt(own_id)}. It must have no spaces, quotes or parentheses.",
        )
    return signatures[0]


def _candidates(trust: Trust) -> list[str]:
    if usable := certificates.usable(trust.certificates):
        return usable
    raise Refusal(
        "The message is signed, but its sender has no usable signing key on record.",
        "Load metadata that has its certificate: RSA of 2048 bits or more, or ECDSA.",
    )


def _check_not_sha1(algorithm: str | None, trust: Trust) -> None:
    if not trust.allow_sha1 and algorithm in [transform.href for transform in _SHA1]:
        raise Refusal(
            "The signature uses SHA-1, which is not accepted.",
            "Set the app to sign with SHA-256, or run `idp app set ID allow_sha1=true`.",
        )


def _as_der(signature: bytes, key: ec.EllipticCurvePublicKey) -> bytes:
    """Software differs on whether an ECDSA signature in a query is DER, or r and s end to end."""
    size = (key.key_size + 7) // 8
    if len(signature) != 2 * size:
        return signature
    return encode_dss_signature(int.from_bytes(signature[:size]), int.from_bytes(signature[size:]))


def _not_verified() -> Refusal:
    return Refusal(
        "The signature is not valid.",
        "If the sender has changed its key, load its metadata again.",
    )

"""Signatures by other means than the product's: signxml for XML, cryptography for queries."""

import contextlib

import signxml
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from signxml.exceptions import SignXMLException

from tests.support.saml_xml import find_all, local_name, parse, serialise, tag

_DIGESTS = {
    "sha1": hashes.SHA1,
    "sha256": hashes.SHA256,
    "sha384": hashes.SHA384,
    "sha512": hashes.SHA512,
}


class _Signer(signxml.XMLSigner):
    def check_deprecated_methods(self):
        """Allow SHA-1, so that a test can show that the IdP does not."""


def signature_method(key, algorithm=None):
    """`algorithm` is a name such as "rsa-sha1". The default is SHA-256 with that kind of key."""
    family = "rsa" if isinstance(key.private_key, rsa.RSAPrivateKey) else "ecdsa"
    return signxml.SignatureMethod.from_fragment(algorithm or f"{family}-sha256")


def sign_xml(xml, key, algorithm=None):
    method, root = signature_method(key, algorithm), parse(xml)
    # The schema puts the signature straight after the Issuer; signxml would put it last.
    root.insert(len(find_all(root, "saml:Issuer")), parse(tag("ds:Signature", Id="placeholder")))
    signer = _Signer(
        signature_algorithm=method,
        digest_algorithm=_digest_name(method.value),
        c14n_algorithm=signxml.CanonicalizationMethod.EXCLUSIVE_XML_CANONICALIZATION_1_0,
    )
    return serialise(signer.sign(root, key=key.private_key, cert=[key.certificate]))


def verify_xml(element, certificates):
    """Raise unless the element's own signature covers it. SHA-1 is refused."""
    own_child = signxml.SignatureConfiguration(location="./")
    failures = []
    for certificate in certificates:
        try:
            result = signxml.XMLVerifier().verify(
                serialise(element).encode(), x509_cert=certificate, expect_config=own_child
            )
        except SignXMLException as failure:
            failures.append(failure)
            continue
        if result.signed_xml.get("ID") == element.get("ID"):
            return
        failures.append("It covers another element.")
    raise ValueError(f"The signature on the {local_name(element)} is bad: {failures}")


def sign_bytes(data, key, algorithm_uri):
    return key.private_key.sign(data, *_scheme(key.certificate, algorithm_uri))


def verify_bytes(data, signature, algorithm_uri, certificates):
    if _digest_name(algorithm_uri) == "sha1":
        raise ValueError("The query is signed with SHA-1.")
    for certificate in certificates:
        with contextlib.suppress(InvalidSignature):
            certificate.public_key().verify(signature, data, *_scheme(certificate, algorithm_uri))
            return
    raise ValueError("The signature on the query is bad.")


def _digest_name(algorithm_uri):
    return algorithm_uri.rpartition("-")[2]


def _scheme(certificate, algorithm_uri):
    digest = _DIGESTS[_digest_name(algorithm_uri)]()
    if isinstance(certificate.public_key(), rsa.RSAPublicKey):
        return padding.PKCS1v15(), digest
    return (ec.ECDSA(digest),)

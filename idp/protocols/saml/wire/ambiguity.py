"""Refuses a message that could be read in two ways.

Real apps break the OASIS schema harmlessly all the time, so it is not applied. The parts that we
read must have one meaning. Their order does not matter, and the other parts are not looked at.
"""

from idp.common.errors import Refusal
from idp.crypto.xmlsecurity.parsing import Element, local_name
from idp.crypto.xmlsecurity.signatures import DS
from idp.protocols.saml.wire.names import SAML, SAMLP


def _tags(namespace: str, names: str) -> set[str]:
    return {namespace + name for name in names.split()}


IDENTIFIERS = _tags(SAML, "NameID EncryptedID BaseID")
_SINGLE = (
    IDENTIFIERS
    | _tags(DS, "Signature")
    | _tags(SAML, "Issuer Subject SubjectConfirmationData Conditions ProxyRestriction")
    | _tags(SAML, "AuthnContext AuthnContextClassRef")
    | _tags(SAMLP, "NameIDPolicy RequestedAuthnContext Status StatusCode Artifact")
)
_TEXTS = _tags(SAML, "Issuer NameID Audience AuthnContextClassRef")
_TEXTS |= _tags(SAMLP, "SessionIndex Artifact")
_READ = _SINGLE | _TEXTS | _tags(SAML, "SubjectConfirmation AudienceRestriction AuthnStatement")


def check(element: Element) -> None:
    """For a message or an assertion."""
    if not element.get("ID", "").strip():  # Replays and answers are known by it.
        raise Refusal(f"The {local_name(element)} has no ID.")
    ids = [id_ for each in element.iter() if (id_ := each.get("ID"))]
    if len(set(ids)) < len(ids):  # Core §1.3.4
        raise Refusal("Two parts of the message have the same ID.")
    check_part(element)


def check_part(element: Element) -> None:
    # Reading up to the first child would cut a signed value short.
    if element.tag in _TEXTS and len(element):
        raise Refusal(f"The {local_name(element)} must hold only text.")
    if element.tag == f"{SAMLP}RequestedAuthnContext":  # It is a list of alternatives.
        return
    seen = set()
    for part in element:
        if part.tag in _SINGLE:
            name = "NameID" if part.tag in IDENTIFIERS else local_name(part)
            if name in seen:
                raise Refusal(f"The {local_name(element)} has more than one {name}.")
            seen.add(name)
        if part.tag in _READ:
            check_part(part)

"""Checks the result of a WS-Federation sign-in (§13.2.3), which holds SAML 1.1 or 2.0."""

from idp.common.errors import Refusal
from idp.crypto.xmlsecurity import signatures
from idp.crypto.xmlsecurity.parsing import Element, text_of
from idp.protocols import saml1
from idp.protocols.saml.wire import checks, inbound, metadata
from idp.protocols.saml.wire.messages import NameId
from idp.protocols.saml.wire.metadata import Endpoint, Party
from idp.protocols.saml.wire.names import MD, SAML
from idp.protocols.saml.wire.responses import Claims, Recipient
from idp.protocols.wsfed.names import FED, SECEXT

_SAML1 = f"{{{saml1.NAMESPACE}}}"
_BEARER = "urn:oasis:names:tc:SAML:1.0:cm:bearer"


def token_service(entity: Element) -> Party | None:
    """In Shibboleth's form, or in that of §3.1.2.2, which names no logout endpoint."""
    if party := metadata.read_party(entity, "IDPSSODescriptor", SECEXT):
        return party
    for role in entity.iterfind(f"{MD}RoleDescriptor"):
        addresses = role.findall(f"{{{FED}}}PassiveRequestorEndpoint//{{*}}Address")
        if role.find(f"{{{FED}}}SecurityTokenServiceEndpoint") is not None and addresses:
            return metadata.party_at(entity, role, [Endpoint(SECEXT, text_of(addresses[0]))])
    return None


def read_result(result: str, recipient: Recipient) -> Claims:
    root = inbound.read_xml(result.encode(), inbound.DEFAULT_SIZE_LIMIT)
    tokens = root.findall(".//{*}RequestedSecurityToken/*")
    if len(tokens) != 1 or tokens[0].tag not in (f"{SAML}Assertion", f"{_SAML1}Assertion"):
        raise Refusal("The result must hold exactly one unencrypted SAML assertion.")
    is_saml2 = tokens[0].tag == f"{SAML}Assertion"
    signatures.verify(tokens[0], recipient.idp.trust(), "ID" if is_saml2 else "AssertionID")
    if is_saml2:
        return recipient.read_assertion(tokens[0], is_addressed=False)
    return _read_saml1(tokens[0], recipient)


def _read_saml1(assertion: Element, recipient: Recipient) -> Claims:
    recipient.check_issuer(assertion.get("Issuer", ""))
    ends = recipient.check_conditions(assertion.find(f"{_SAML1}Conditions"))
    statement = assertion.find(f"{_SAML1}AuthenticationStatement")
    subject = None if statement is None else statement.find(f"{_SAML1}Subject")
    if ends is None or statement is None or subject is None:
        raise Refusal("The assertion does not say who signed in, or until when it holds.")
    if _BEARER not in map(text_of, subject.iter(f"{_SAML1}ConfirmationMethod")):
        raise Refusal("The assertion is not for its bearer.")
    name = subject.find(f"{_SAML1}NameIdentifier")

    attributes: dict[str, list[str]] = {}
    for each in assertion.iterfind(f"{_SAML1}AttributeStatement/{_SAML1}Attribute"):
        uri = f"{each.get('AttributeNamespace')}/{each.get('AttributeName')}"
        attributes.setdefault(uri, []).extend(map(text_of, each))
    return Claims(
        id=assertion.get("AssertionID", ""),
        good_until=ends + recipient.arrival.skew,
        name_id=NameId("") if name is None else NameId.of(name),
        attributes=attributes,
        authenticated_at=checks.time_of(statement.get("AuthenticationInstant", "")),
    )

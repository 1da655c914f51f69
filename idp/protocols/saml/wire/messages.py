"""Logout messages and their parts, as plain values. pysaml2 builds the XML."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
from saml2 import ExtensionElement, extension_element_from_string, saml, samlp

from idp.common.clock import to_iso
from idp.common.errors import Refusal
from idp.crypto.keys import KeyPair
from idp.crypto.tokens import new_token
from idp.crypto.xmlsecurity import encryption
from idp.crypto.xmlsecurity.parsing import Element, attribute, child, parse, serialise, text_of
from idp.protocols.saml.wire import ambiguity
from idp.protocols.saml.wire.names import ASYNC_SLO, SAML, SAMLP, Status, short

MAX_SESSION_INDEXES = 100

# One of pysaml2's message objects, which have no annotations.
Model = Any


class NameId(msgspec.Struct, frozen=True):
    value: str
    format: str = ""
    name_qualifier: str = ""
    sp_name_qualifier: str = ""

    @classmethod
    def of(cls, element: Element) -> "NameId":
        names = ("Format", "NameQualifier", "SPNameQualifier")
        return cls(text_of(element), *(element.get(name, "") for name in names))

    def model(self) -> Model:
        return saml.NameID(
            text=self.value,
            format=str(self.format) or None,
            name_qualifier=self.name_qualifier or None,
            sp_name_qualifier=self.sp_name_qualifier or None,
        )


@dataclass(frozen=True)
class Verdict:
    """A response's status."""

    code: str = Status.SUCCESS
    subcode: str = ""
    message: str = ""

    def model(self) -> Model:
        nested = samlp.StatusCode(value=str(self.subcode)) if self.subcode else None
        return samlp.Status(
            status_code=samlp.StatusCode(value=str(self.code), status_code=nested),
            status_message=samlp.StatusMessage(text=self.message) if self.message else None,
        )

    def __str__(self) -> str:
        return (
            "/".join(short(code)[:60] for code in (self.code, self.subcode) if code) or "no status"
        )


@dataclass(frozen=True)
class LogoutRequest:
    # None if it is encrypted and was left so, or is no NameID.
    name_id: NameId | None
    session_indexes: tuple[str, ...]
    asynchronous: bool


def new_id() -> str:
    return f"_{new_token()}"  # An xs:ID cannot begin with a digit.


def header(issuer: str, now: float, destination: str = "", id_: str = "") -> dict[str, Any]:
    """The arguments that every protocol message takes."""
    return {
        "id": id_ or new_id(),
        "version": "2.0",
        "issue_instant": to_iso(now),
        "destination": destination or None,
        "issuer": saml.Issuer(text=issuer),
    }


def logout_request(
    head: dict[str, Any],
    name_id: NameId,
    session_indexes: Sequence[str],
    *,
    reason: str = "",
    not_on_or_after: float | None = None,
    encrypt_for: tuple[str, str] | None = None,
    asynchronous: bool = False,
) -> Model:
    """`encrypt_for` is the certificate and the cipher with which to hide the NameID."""
    request = samlp.LogoutRequest(
        **head,
        reason=reason or None,
        not_on_or_after=to_iso(not_on_or_after) if not_on_or_after else None,
        session_index=[samlp.SessionIndex(text=index) for index in session_indexes],
    )
    if asynchronous:  # Async SLO §2.2
        wish = ExtensionElement("Asynchronous", ASYNC_SLO)
        request.extensions = samlp.Extensions(extension_elements=[wish])
    if encrypt_for:
        data = encryption.encrypt(parse(name_id.model().to_string()), *encrypt_for)
        encrypted = extension_element_from_string(serialise(data))
        request.encrypted_id = saml.EncryptedID(extension_elements=[encrypted])
    else:
        request.name_id = name_id.model()
    return request


def logout_response(head: dict[str, Any], in_response_to: str, verdict: Verdict) -> Model:
    return samlp.LogoutResponse(**head, in_response_to=in_response_to, status=verdict.model())


def read_logout_request(request: Element, keys: Sequence[KeyPair] = ()) -> LogoutRequest:
    """For a request that has been examined. Pass `keys` only if it was verified."""
    # In any namespace, since to overlook an index would end all of the user's sessions.
    indexes = [text_of(each) for each in request.iterchildren("{*}SessionIndex")]
    if len(indexes) > MAX_SESSION_INDEXES:
        raise Refusal(f"The request lists more than {MAX_SESSION_INDEXES} sessions.")
    if not any(part.tag in ambiguity.IDENTIFIERS for part in request):  # Core §3.7.1
        raise Refusal("The logout request has no NameID.")
    return LogoutRequest(
        name_id=name_id_in(request, keys),
        session_indexes=tuple(filter(None, indexes)),
        asynchronous=request.find(f"{SAMLP}Extensions/{{{ASYNC_SLO}}}Asynchronous") is not None,
    )


def name_id_in(parent: Element | None, keys: Sequence[KeyPair]) -> NameId | None:
    """Pass `keys` only for what has been verified: see `encryption.decrypt`."""
    element = child(parent, f"{SAML}NameID")
    if keys and (encrypted := child(parent, f"{SAML}EncryptedID")) is not None:
        element = encryption.decrypt(encrypted, keys)
        ambiguity.check_part(element)
    return NameId.of(element) if element is not None and element.tag == f"{SAML}NameID" else None


def verdict_of(response: Element) -> Verdict:
    """For a response of any kind that has been examined."""
    code = child(child(response, f"{SAMLP}Status"), f"{SAMLP}StatusCode")
    return Verdict(attribute(code, "Value"), attribute(child(code, f"{SAMLP}StatusCode"), "Value"))

"""Logout messages and their parts, as plain values. pysaml2 builds and parses the XML."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import msgspec
from saml2 import (
    ExtensionElement,
    create_class_from_element_tree,
    extension_element_from_string,
    saml,
    samlp,
)

from idp.clock import to_iso
from idp.errors import Refusal
from idp.keys import KeyPair
from idp.saml.wire.names import ASYNC_SLO, SAML, SAMLP, Status, short
from idp.tokens import new_token
from idp.xmlsecurity import encryption
from idp.xmlsecurity.parsing import Element, child, parse, serialise, text_of

MAX_SESSION_INDEXES = 100

# One of pysaml2's message objects, which have no annotations.
Model = Any


class NameId(msgspec.Struct, frozen=True):
    value: str
    format: str = ""
    name_qualifier: str = ""
    sp_name_qualifier: str = ""

    @classmethod
    def read(cls, model: Model) -> "NameId":
        return cls(
            (model.text or "").strip(),
            model.format or "",
            model.name_qualifier or "",
            model.sp_name_qualifier or "",
        )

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
        return "/".join(short(code)[:60] for code in (self.code, self.subcode) if code)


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


def read(kind: type, element: Element) -> Model:
    """Give this only an element that has been validated and, if it is signed, verified."""
    # A copy, because pysaml2 edits the tree that it reads, in ways that lxml does not allow.
    tree = ElementTree.fromstring(serialise(element))
    try:
        return create_class_from_element_tree(kind, tree)
    except ValueError as error:
        raise Refusal("The message has a value that does not suit its type.") from error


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


def read_logout_request(element: Element, keys: Sequence[KeyPair] = ()) -> LogoutRequest:
    """Pass `keys` only for a verified request: see `encryption.decrypt`."""
    request = read(samlp.LogoutRequest, element)
    if len(request.session_index) > MAX_SESSION_INDEXES:
        raise Refusal(f"The request lists more than {MAX_SESSION_INDEXES} sessions.")
    name_id = request.name_id
    encrypted = element.find(f"{SAML}EncryptedID")
    if encrypted is not None and keys:
        name_id = read(saml.NameID, encryption.decrypt(encrypted, keys))
    indexes = ((index.text or "").strip() for index in request.session_index)
    extensions = request.extensions
    return LogoutRequest(
        name_id=NameId.read(name_id) if name_id else None,
        session_indexes=tuple(filter(None, indexes)),
        asynchronous=bool(extensions and extensions.find_extensions("Asynchronous", ASYNC_SLO)),
    )


def verdict_of(response: Element) -> Verdict:
    """For a response of any kind that has been validated."""
    status = child(response, f"{SAMLP}Status")
    codes = () if status is None else status.iter(f"{SAMLP}StatusCode")
    return Verdict(*[code.get("Value", "") for code in codes][:2] or [""])

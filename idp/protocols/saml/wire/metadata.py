"""Reads what metadata says of a party, being lenient about all that does not matter."""

import codecs
import hashlib
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Literal

import msgspec

from idp.common import text, urls
from idp.common.clock import from_iso
from idp.common.errors import Problem, Refusal, excerpt
from idp.crypto.xmlsecurity.parsing import Element, local_name, parse, text_of
from idp.crypto.xmlsecurity.signatures import DS, Trust
from idp.protocols.saml.wire.names import MD, MDUI, PROTOCOL

MAX_ENTITY_ID_LENGTH = 1024  # Metadata §2.2.1
MAX_CERTIFICATES = 20
MAX_ENDPOINTS = 1000

Role = Literal["SPSSODescriptor", "IDPSSODescriptor"]

_START_SIZE = 64 * 1024
_PEM_LINE = re.compile("-----[A-Z ]+-----")


class Endpoint(msgspec.Struct, frozen=True, omit_defaults=True):
    binding: str
    location: str
    response_location: str = ""
    index: int | None = None
    is_default: bool | None = None

    @property
    def is_usable(self) -> bool:
        return all(map(urls.is_secure, {self.location, self.reply_to}))

    @property
    def reply_to(self) -> str:
        return self.response_location or self.location  # Metadata §2.2.2


class Party(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One entity in one role."""

    entity_id: str
    name: str
    valid_until: float | None = None
    signing_certificates: tuple[str, ...] = ()
    encryption_certificates: tuple[str, ...] = ()
    encryption_methods: tuple[str, ...] = ()
    name_id_formats: tuple[str, ...] = ()
    signs_authn_requests: bool = False
    # An SP's assertion consumers, or an IdP's single sign-on services.
    sign_in: tuple[Endpoint, ...] = ()
    logout: tuple[Endpoint, ...] = ()
    artifact_resolution: tuple[Endpoint, ...] = ()

    def trust(self, *, allow_sha1: bool = False) -> Trust:
        return Trust(self.signing_certificates, allow_sha1)

    def has_expired(self, now: float) -> bool:
        return self.valid_until is not None and now >= self.valid_until


def first_usable(endpoints: Sequence[Endpoint], bindings: Sequence[str]) -> Endpoint | None:
    """The first endpoint for the most preferred binding that has one."""
    matches = (e for binding in bindings for e in endpoints if e.binding == binding and e.is_usable)
    return next(matches, None)


def source_id(entity_id: str) -> bytes:
    """How an artifact names its issuer (Bindings §3.6.4)."""
    return hashlib.sha1(entity_id.encode(), usedforsecurity=False).digest()


def document(data: bytes | IO[bytes]) -> Element:
    """Give an aggregate as a file, so that it is not in memory beside its tree."""
    root = _parsed(io.BytesIO(data) if isinstance(data, bytes) else data)
    if root.tag not in (f"{MD}EntityDescriptor", f"{MD}EntitiesDescriptor"):
        raise Problem(
            f"It is not SAML 2.0 metadata: its root element is {excerpt(local_name(root))} in the "
            f"namespace {excerpt(root.nsmap.get(root.prefix, ''))}.",
            f"Metadata begins with EntityDescriptor or EntitiesDescriptor in {MD[1:-1]}.",
        )
    return root


def entities_in(element: Element) -> Iterator[Element]:
    """However deeply aggregates are nested, but never inside a Signature, which nothing signs."""
    if element.tag == f"{MD}EntityDescriptor":
        yield element
    elif element.tag == f"{MD}EntitiesDescriptor":
        for child in element:
            yield from entities_in(child)


def read_party(entity: Element, role: Role, protocol: str = PROTOCOL) -> Party | None:
    """The entity in that role, or None if it does not play it in that protocol."""
    roles = [
        element
        for element in entity.iterchildren(MD + role)
        if protocol in element.get("protocolSupportEnumeration", "").split()
    ]
    if not roles:
        return None
    entity_id = entity.get("entityID", "").strip()
    if not 0 < len(entity_id) <= MAX_ENTITY_ID_LENGTH or not entity_id.isprintable():
        raise Problem("Its entityID is missing, too long, or not printable.")

    by_tag: dict[object, list[Element]] = {}
    for element in roles:
        for child in element:
            by_tag.setdefault(child.tag, []).append(child)

    def children(name: str) -> list[Element]:
        return by_tag.get(MD + name, [])

    keys = {key: _certificates_in(key) for key in children("KeyDescriptor")}
    for_signing = [key for key in keys if key.get("use") != "encryption"]
    for_encryption = [key for key in keys if key.get("use") != "signing"]
    sign_in = "AssertionConsumerService" if role == "SPSSODescriptor" else "SingleSignOnService"
    return Party(
        entity_id=entity_id,
        name=display_name(entity, roles[0], entity_id),
        valid_until=valid_until([*roles, entity, *entity.iterancestors()]),
        signing_certificates=_distinct(keys[key] for key in for_signing),
        encryption_certificates=_distinct(keys[key] for key in for_encryption),
        encryption_methods=tuple(
            method.get("Algorithm", "")
            for key in for_encryption
            for method in key.iterchildren(f"{MD}EncryptionMethod")
        ),
        name_id_formats=tuple(map(text_of, children("NameIDFormat"))),
        signs_authn_requests=any(_boolean(r.get("AuthnRequestsSigned")) for r in roles),
        sign_in=_endpoints(children(sign_in)),
        logout=_endpoints(children("SingleLogoutService")),
        artifact_resolution=_endpoints(children("ArtifactResolutionService")),
    )


def party_at(entity: Element, role: Element, sign_in: Sequence[Endpoint]) -> Party:
    """The entity in a role of some other schema, whose endpoints the caller has found."""
    entity_id = entity.get("entityID", "").strip()
    keys = [
        key for key in role.iterchildren(f"{MD}KeyDescriptor") if key.get("use") != "encryption"
    ]
    return Party(
        entity_id=entity_id,
        name=display_name(entity, role, entity_id),
        valid_until=valid_until([role, entity, *entity.iterancestors()]),
        signing_certificates=_distinct(map(_certificates_in, keys)),
        sign_in=tuple(sign_in),
    )


def _parsed(file: IO[bytes]) -> Element:
    # Editors save in another encoding without changing the declaration, and add blank lines.
    start = file.read(_START_SIZE)
    evident = text.evident_encoding(start)
    if evident not in (None, "utf-8-sig"):
        file = io.BytesIO(text.decode(start + file.read()).encode())
        start = file.read(_START_SIZE)
    data = start.removeprefix(codecs.BOM_UTF8).lstrip()
    file.seek(len(start) - len(data))
    if not data:
        raise Problem("It is not well-formed XML: it is empty.")
    if re.match(rb"(<\?xml[^>]*>\s*)?<(!doctype\s+html|html)", data, re.IGNORECASE):
        raise Problem("It is a web page, not metadata.", "A sign-in page may have been saved.")
    mislabelled = re.match(rb"""<\?xml[^>]*encoding=["']utf-?(16|32)""", data, re.IGNORECASE)
    try:
        return parse(file, "utf-8" if evident or mislabelled else None)
    except Refusal as refusal:
        raise Problem(refusal.cause, refusal.remedy) from refusal


def display_name(entity: Element, role: Element, entity_id: str) -> str:
    for holder, tag in (
        (role, f"{MDUI}DisplayName"),
        (role, f"{MD}ServiceName"),
        (entity, f"{MD}OrganizationDisplayName"),
    ):
        for element in sorted(holder.iter(tag), key=_is_not_english):
            if name := text.one_line(text_of(element)):
                return name[:200]
    return urls.host_and_port(entity_id)[0] if urls.is_web_url(entity_id) else entity_id[:200]


def _is_not_english(element: Element) -> bool:
    language = element.get("{http://www.w3.org/XML/1998/namespace}lang", "")
    return language.lower().partition("-")[0] != "en"


def valid_until(elements: Sequence[Element]) -> float | None:
    written = [value for element in elements if (value := element.get("validUntil"))]
    try:
        return min(map(from_iso, written), default=None)
    except ValueError as error:
        raise Problem(f"Its validUntil is not a date: {excerpt(', '.join(written))}.") from error


def _certificates_in(key: Element) -> list[str]:
    written = map(text_of, key.iter(f"{DS}X509Certificate"))
    return ["".join((_PEM_LINE.sub("", v) if "-" in v else v).split()) for v in written]


def _distinct(lists: Iterable[list[str]]) -> tuple[str, ...]:
    certificates = tuple(dict.fromkeys(each for found in lists for each in found if each))
    if len(certificates) > MAX_CERTIFICATES:
        raise Problem(f"It has more than {MAX_CERTIFICATES} certificates for one use.")
    return certificates


def _endpoints(elements: Sequence[Element]) -> tuple[Endpoint, ...]:
    if len(elements) > MAX_ENDPOINTS:
        raise Problem(f"It has more than {MAX_ENDPOINTS} of {local_name(elements[0])}.")
    return tuple([_endpoint(dict(element.items())) for element in elements])


def _endpoint(given: dict[str, str]) -> Endpoint:
    return Endpoint(
        given.get("Binding", "").strip(),
        given.get("Location", "").strip(),
        given.get("ResponseLocation", "").strip(),
        _index(given["index"].strip()) if "index" in given else None,
        _boolean(given.get("isDefault")),
    )


def _index(value: str) -> int | None:
    return int(value) if value.isascii() and value.isdigit() and len(value) <= 5 else None


def _boolean(value: str | None) -> bool | None:
    return None if value is None else value.strip().lower() in ("true", "1")

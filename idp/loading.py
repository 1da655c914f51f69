"""Finds the apps in a metadata file, which may describe both SAML and WS-Federation ones."""

from collections.abc import Iterator
from dataclasses import dataclass

from idp.apps import Registration
from idp.clock import to_iso
from idp.errors import Problem, excerpt
from idp.saml import apps
from idp.saml.wire import metadata
from idp.saml.wire.metadata import Endpoint, Party
from idp.saml.wire.names import MD
from idp.wsfed import parties
from idp.wsfed.parties import FED, SECEXT
from idp.xmlsecurity.parsing import Element, text_of

_TYPE = "{http://www.w3.org/2001/XMLSchema-instance}type"


@dataclass(frozen=True)
class Finding:
    """What one entity in a metadata file came to."""

    entity_id: str
    registration: Registration | None = None
    # Why it was skipped, or what will not work for it.
    remark: str = ""
    is_sp: bool = True


def find_in(
    data: bytes, source: str, now: float, *, prefer_wsfed: bool = False
) -> Iterator[Finding]:
    """One bad entity never blocks the rest."""
    for entity in metadata.entities(data):
        try:
            yield _finding(entity, source, now, prefer_wsfed)
        except Problem as problem:
            yield Finding(excerpt(entity.get("entityID", "")), remark=problem.cause)


def _finding(entity: Element, source: str, now: float, prefer_wsfed: bool) -> Finding:
    saml = metadata.read_party(entity, "SPSSODescriptor")
    wsfed = _relying_party(entity) if prefer_wsfed or not saml else None
    if not (party := wsfed or saml):
        is_idp = entity.find(f"{MD}IDPSSODescriptor") is not None
        remark = "It describes an IdP, not an SP." if is_idp else "It is no SAML 2.0 SP."
        return Finding(excerpt(entity.get("entityID", "")), remark=remark, is_sp=False)
    if party.has_expired(now):
        raise Problem(f"Its metadata expired at {to_iso(party.valid_until or 0)}.")
    if not wsfed:
        return Finding(party.entity_id, apps.registration(party, source), apps.shortcoming(party))

    replies = [e.location for e in party.sign_in if e.binding == SECEXT and e.is_usable]
    logout = metadata.first_usable(party.logout, [SECEXT])
    details = parties.Details(tuple(replies), logout.location if logout else "", party.valid_until)
    return Finding(
        party.entity_id, parties.registration(party.entity_id, details, party.name, source)
    )


def _relying_party(entity: Element) -> Party | None:
    """In Shibboleth's form, or in that of WS-Federation 1.2 §3.1.2.4."""
    if party := metadata.read_party(entity, "SPSSODescriptor", SECEXT):
        return party
    for role in entity.iterfind(f"{MD}RoleDescriptor"):
        addresses = role.findall(f"{{{FED}}}PassiveRequestorEndpoint//{{*}}Address")
        if role.get(_TYPE, "").rpartition(":")[2] == "ApplicationServiceType" and addresses:
            entity_id = entity.get("entityID", "").strip()
            return Party(
                entity_id=entity_id,
                name=metadata.display_name(entity, role, entity_id),
                valid_until=metadata.valid_until([role, entity, *entity.iterancestors()]),
                sign_in=tuple(Endpoint(SECEXT, text_of(address)) for address in addresses),
            )
    return None

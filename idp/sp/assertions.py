"""Checks the Response to a sign-in (Profiles §4.1.4.3)."""

from dataclasses import dataclass

from saml2 import saml, samlp

from idp.errors import Refusal
from idp.saml.wire import checks, messages
from idp.saml.wire.inbound import Received
from idp.saml.wire.messages import Model, NameId, Verdict
from idp.saml.wire.metadata import Party
from idp.saml.wire.names import SAML, Status
from idp.xmlsecurity import signatures
from idp.xmlsecurity.parsing import text_of


@dataclass(frozen=True)
class Identity:
    """Who is signed in."""

    name_id: NameId
    session_index: str
    # Under each attribute's FriendlyName if it has one, and otherwise its Name.
    attributes: dict[str, list[str]]
    expires_at: float | None


def identity_in(response: Received, idp: Party, audience: str, arrival: checks.Arrival) -> Identity:
    """The caller checks that InResponseTo is a request of its own, not yet answered."""
    checks.check_kind(response, "Response")
    response_is_signed = checks.examine(response, idp.trust(), arrival)
    verdict = Verdict.read(messages.read(samlp.Response, response.element))
    if verdict.code != Status.SUCCESS:
        raise Refusal(f"The identity provider answered {verdict}.", status=403)

    elements = response.element.findall(f"{SAML}Assertion")
    if len(elements) != 1:
        raise Refusal("The response must hold exactly one unencrypted assertion.")
    if signatures.is_signed(elements[0]):
        signatures.verify(elements[0], idp.trust())
    elif not response_is_signed:
        raise Refusal("The assertion is not signed.")
    assertion = messages.read(saml.Assertion, elements[0])

    if (assertion.issuer.text or "").strip() != idp.entity_id:
        raise Refusal("The assertion is from some other identity provider.")
    _check_conditions(assertion.conditions, audience, arrival)
    _check_bearer(assertion.subject, response.element.get("InResponseTo"), arrival)
    if not assertion.authn_statement:
        raise Refusal("The assertion does not say that anybody signed in.")

    statement = assertion.authn_statement[0]
    ends = statement.session_not_on_or_after
    attributes = {
        each.get("FriendlyName", each.get("Name", "")): [text_of(value) for value in each]
        for each in elements[0].iterfind(f"{SAML}AttributeStatement/{SAML}Attribute")
    }
    return Identity(
        NameId.read(assertion.subject.name_id),
        statement.session_index or "",
        attributes,
        checks.time_of(ends) if ends else None,
    )


def _check_conditions(conditions: Model, audience: str, arrival: checks.Arrival) -> None:
    restrictions = conditions.audience_restriction if conditions else []
    allowed = [[(each.text or "").strip() for each in r.audience] for r in restrictions]
    if not allowed or any(audience not in audiences for audiences in allowed):
        raise Refusal("The assertion is meant for some other application.")
    start, end = conditions.not_before, conditions.not_on_or_after
    if (start and arrival.time + arrival.skew < checks.time_of(start)) or _has_passed(end, arrival):
        raise Refusal("The assertion has expired, or is not valid yet.")


def _check_bearer(subject: Model, request_id: str | None, arrival: checks.Arrival) -> None:
    for confirmation in subject.subject_confirmation if subject and subject.name_id else []:
        data = confirmation.subject_confirmation_data
        if (
            confirmation.method == saml.SCM_BEARER
            and data
            and (data.recipient, data.in_response_to) == (arrival.endpoint, request_id)
            and data.not_on_or_after
            and not _has_passed(data.not_on_or_after, arrival)
        ):
            return
    raise Refusal("The assertion does not answer this request at this address.")


def _has_passed(moment: str | None, arrival: checks.Arrival) -> bool:
    return bool(moment and arrival.time >= checks.time_of(moment) + arrival.skew)

"""Checks the Response to a sign-in (Profiles §4.1.4.3), and the assertion in it."""

from collections.abc import Sequence
from dataclasses import dataclass

from idp.errors import Refusal
from idp.keys import KeyPair
from idp.saml.wire import checks, extensions, messages, schema
from idp.saml.wire.inbound import Received
from idp.saml.wire.messages import NameId
from idp.saml.wire.metadata import Party
from idp.saml.wire.names import SAML, Status
from idp.xmlsecurity import encryption, signatures
from idp.xmlsecurity.parsing import Element, local_name, text_of

_BEARER = "urn:oasis:names:tc:SAML:2.0:cm:bearer"
# Core §2.5.1.1: an assertion with any other condition is not to be relied on.
_UNDERSTOOD = {"AudienceRestriction", "OneTimeUse", "ProxyRestriction"}
_UNDERSTOOD |= {"AudienceRestrictionCondition", "DoNotCacheCondition"}  # SAML 1.1


@dataclass(frozen=True, kw_only=True)
class Claims:
    """What a verified assertion says. The caller checks `request_id`, and that `id` is unused."""

    id: str
    # Until then it could be replayed.
    good_until: float
    request_id: str = ""
    name_id: NameId
    session_index: str = ""
    # Under each attribute's FriendlyName if it has one, and otherwise its usual name.
    attributes: dict[str, list[str]]
    authenticated_at: float
    context_class: str = ""
    session_ends_at: float | None = None


@dataclass(frozen=True)
class Recipient:
    """Whose assertions are expected, by whom, where and when."""

    idp: Party
    audience: str
    arrival: checks.Arrival
    keys: Sequence[KeyPair] = ()

    def read_response(self, response: Received) -> Claims:
        checks.check_kind(response, "Response")
        is_signed = checks.examine(response, self.idp.trust(), self.arrival)
        if response.issuer not in ("", self.idp.entity_id):
            raise Refusal("The response is from some other identity provider.")
        if (verdict := messages.verdict_of(response.element)).code != Status.SUCCESS:
            raise Refusal(f"The identity provider answered {verdict}.", status=403)

        found = response.element.findall(f"{SAML}Assertion")
        hidden = response.element.findall(f"{SAML}EncryptedAssertion")
        if len(found) + len(hidden) != 1:
            raise Refusal("The response must hold exactly one assertion.")
        assertion = found[0] if found else self._decrypted(hidden[0], is_signed)
        if signatures.is_signed(assertion):
            signatures.verify(assertion, self.idp.trust())
        elif not is_signed:
            raise Refusal("The assertion is not signed.")
        return self.read_assertion(assertion, response.element.get("InResponseTo", ""))

    def read_assertion(
        self, assertion: Element, request_id: str = "", *, is_addressed: bool = True
    ) -> Claims:
        """For one whose signature is verified. In WS-Federation it need not name its recipient."""
        schema.validate(assertion)
        self.check_issuer(text_of(assertion.find(f"{SAML}Issuer")))
        ends = self.check_conditions(assertion.find(f"{SAML}Conditions"))
        confirmed_until = self._check_bearer(assertion, request_id, is_addressed)
        if (statement := assertion.find(f"{SAML}AuthnStatement")) is None:
            raise Refusal("The assertion does not say that anybody signed in.")
        session_ends = statement.get("SessionNotOnOrAfter")
        if self._has_passed(session_ends, skew=0):
            raise Refusal("The identity provider's session has ended already.")

        attributes: dict[str, list[str]] = {}
        for each in assertion.iterfind(f"{SAML}AttributeStatement/{SAML}Attribute"):
            name = each.get("FriendlyName") or extensions.plain_name(each.get("Name", ""))
            attributes.setdefault(name, []).extend(map(_all_text, each))
        return Claims(
            id=assertion.get("ID", ""),
            good_until=min(ends or confirmed_until, confirmed_until) + self.arrival.skew,
            request_id=request_id,
            name_id=self._name_id(assertion),
            session_index=statement.get("SessionIndex", ""),
            attributes=attributes,
            authenticated_at=checks.time_of(statement.get("AuthnInstant", "")),
            context_class=text_of(statement.find(f".//{SAML}AuthnContextClassRef")),
            session_ends_at=checks.time_of(session_ends) if session_ends else None,
        )

    def check_issuer(self, issuer: str) -> None:
        if issuer != self.idp.entity_id:
            raise Refusal("The assertion is from some other identity provider.")

    def check_conditions(self, conditions: Element | None) -> float | None:
        """In either version of SAML. Returns when they run out, if they say."""
        each = [] if conditions is None else list(conditions)
        restrictions = [c for c in each if local_name(c).startswith("AudienceRestriction")]
        is_for_us = all(self.audience in map(text_of, named) for named in restrictions)
        if conditions is None or not restrictions or not is_for_us:
            raise Refusal("The assertion is meant for some other application.")
        if not set(map(local_name, each)) <= _UNDERSTOOD:
            raise Refusal("The assertion has a condition that is not understood.")
        start, end = conditions.get("NotBefore"), conditions.get("NotOnOrAfter")
        is_early = start and self.arrival.time + self.arrival.skew < checks.time_of(start)
        if is_early or self._has_passed(end):
            raise Refusal("The assertion has expired, or is not valid yet.")
        return checks.time_of(end) if end else None

    def _check_bearer(self, assertion: Element, request_id: str, is_addressed: bool) -> float:
        path = f"{SAML}Subject/{SAML}SubjectConfirmation[@Method='{_BEARER}']"
        for data in assertion.iterfind(f"{path}/{SAML}SubjectConfirmationData"):
            recipient = data.get("Recipient", "" if is_addressed else self.arrival.endpoint)
            answers = (recipient, data.get("InResponseTo", "")) == (
                self.arrival.endpoint,
                request_id,
            )
            if answers and (end := data.get("NotOnOrAfter")) and not self._has_passed(end):
                return checks.time_of(end)
        raise Refusal("The assertion does not answer this request at this address, or is too old.")

    def _name_id(self, assertion: Element) -> NameId:
        element = assertion.find(f"{SAML}Subject/{SAML}NameID")
        if (hidden := assertion.find(f"{SAML}Subject/{SAML}EncryptedID")) is not None:
            element = encryption.decrypt(hidden, self.keys)
        if element is None or not text_of(element):
            raise Refusal("The assertion has no NameID.")
        return NameId.of(element)

    def _decrypted(self, hidden: Element, is_signed: bool) -> Element:
        if not is_signed and not encryption.is_authenticated(hidden):
            raise Refusal(
                "The assertion is encrypted with CBC, in a response that is not signed.",
                "Set the identity provider to sign responses, or to use AES-GCM.",
            )
        assertion = encryption.decrypt(hidden, self.keys)
        if assertion.tag != f"{SAML}Assertion":
            raise Refusal("What is encrypted is not an assertion.")
        return assertion

    def _has_passed(self, moment: str | None, skew: float | None = None) -> bool:
        allowed = self.arrival.skew if skew is None else skew
        return bool(moment and self.arrival.time >= checks.time_of(moment) + allowed)


def _all_text(value: Element) -> str:
    """A value may be an element, as eduPersonTargetedID's NameID is."""
    return "".join(value.itertext()).strip()

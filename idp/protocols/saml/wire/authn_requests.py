"""What an AuthnRequest asks for (Core §3.4.1), as plain values. What is empty counts as absent."""

import re

import msgspec

from idp.common.errors import Refusal, excerpt
from idp.crypto.xmlsecurity.parsing import Element, attribute, child, text_of
from idp.protocols.saml.wire.names import SAML, SAMLP

MAX_SUBJECT_LENGTH = 256

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False, "": False}
_COMPARISONS = ("exact", "minimum", "maximum", "better")


class AuthnRequest(msgspec.Struct, frozen=True, kw_only=True):
    consumer_url: str | None
    consumer_binding: str | None
    consumer_index: int | None
    is_passive: bool
    force_authn: bool
    subject: str | None
    name_id_format: str
    sp_name_qualifier: str
    # None if any context will do. Empty if it asks only for declarations, of which we have none.
    context_classes: list[str] | None
    comparison: str


def read(request: Element) -> AuthnRequest:
    """For a request that has been examined."""
    policy = child(request, f"{SAMLP}NameIDPolicy")
    context = child(request, f"{SAMLP}RequestedAuthnContext")
    subject = text_of(child(child(request, f"{SAML}Subject"), f"{SAML}NameID"))
    return AuthnRequest(
        consumer_url=attribute(request, "AssertionConsumerServiceURL") or None,
        consumer_binding=attribute(request, "ProtocolBinding") or None,
        consumer_index=_index(request, "AssertionConsumerServiceIndex"),
        is_passive=_boolean(request, "IsPassive"),
        force_authn=_boolean(request, "ForceAuthn"),
        subject=subject[:MAX_SUBJECT_LENGTH] or None,
        name_id_format=attribute(policy, "Format"),
        sp_name_qualifier=attribute(policy, "SPNameQualifier"),
        context_classes=_classes(context),
        comparison=_comparison(context),
    )


def _boolean(request: Element, name: str) -> bool:
    """To guess at ForceAuthn would be to skip a password that the app may have asked for."""
    value = attribute(request, name)
    if value.lower() not in _BOOLEANS:
        raise _unreadable(name, value, "true or false")
    return _BOOLEANS[value.lower()]


def _index(request: Element, name: str) -> int | None:
    if not (value := attribute(request, name)):
        return None
    if not (number := re.fullmatch(r"\+?0*([0-9]{1,5})", value)):
        raise _unreadable(name, value, "the index of an endpoint")
    return int(number[1])


def _classes(context: Element | None) -> list[str] | None:
    if context is None or not any(map(text_of, context)):
        return None
    return [text_of(each) for each in context.iterchildren("{*}AuthnContextClassRef")]


def _comparison(context: Element | None) -> str:
    value = attribute(context, "Comparison") or "exact"
    if value.lower() not in _COMPARISONS:
        raise _unreadable("Comparison", value, "exact, minimum, maximum or better")
    return value.lower()


def _unreadable(name: str, value: str, expected: str) -> Refusal:
    return Refusal(f"The request's {name} must be {expected}.", f"It is {excerpt(value)}.")

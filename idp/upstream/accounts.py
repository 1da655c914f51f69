"""Which of our users an upstream identity is. Only its provider's identifier decides that."""

from collections.abc import Mapping
from dataclasses import dataclass

import msgspec

from idp import text
from idp.apps import App
from idp.core import Core
from idp.errors import Problem, Refusal
from idp.tokens import digest
from idp.upstream import registrations
from idp.upstream.registrations import UpstreamSettings
from idp.users import User
from idp.users.directory import Attributes, check_attributes

# Not uid: an app that knows its users by that would take this one for a local namesake.
USUAL_ATTRIBUTES = ["mail", "displayName", "givenName", "sn"]
USUAL_ATTRIBUTES += ["email=mail", "name=displayName", "given_name=givenName", "family_name=sn"]

_READABLE = ("uid", "preferred_username", "eduPersonPrincipalName", "mail", "email")


@dataclass(frozen=True)
class Stranger:
    """Somebody for whom an upstream provider has vouched."""

    subject: str
    attributes: Attributes


def user_for(core: Core, upstream: App, stranger: Stranger) -> User:
    """The linked user, or a new one who belongs to this provider and has no password."""
    key = link_key(upstream, stranger.subject)
    user = core.users.linked(key)
    if user and not core.authenticator.still_stands(user):
        raise Refusal("Your account here is disabled.", status=403)
    if user and user.source != upstream.id:
        return user  # An administrator has linked it, and its attributes are its own.

    attributes = _mapped(stranger.attributes, upstream.settings_as(UpstreamSettings).attributes)
    try:
        check_attributes(attributes)
        after = user or User(name=_free_name(core, upstream, stranger), source=upstream.id)
        after = msgspec.structs.replace(after, attributes=attributes)
        if after != user:
            core.users.replace([(user, after)])
    except Problem as problem:
        raise Refusal(f"Your account could not be saved. {problem.cause}") from problem
    if user is None:
        core.users.link(key, after)
    return after


def values_of(attributes: Mapping[str, list[str]], name: str) -> list[str]:
    named = (v for key, v in attributes.items() if key.casefold() == name.casefold())
    return [value for value in next(named, []) if value]


def link_key(upstream: App, subject: str) -> str:
    """With the issuer, since the name may later be given to another provider."""
    return digest(upstream.id, str(registrations.summary(upstream)["issuer"]), subject)


def _mapped(given: Attributes, rules: list[str] | None) -> Attributes:
    mapped: Attributes = {}
    for rule in USUAL_ATTRIBUTES if rules is None else rules:
        theirs, _, ours = map(str.strip, rule.partition("="))
        if values := values_of(given, theirs):
            mapped.setdefault(ours or theirs, values)
    return mapped


def _free_name(core: Core, upstream: App, stranger: Stranger) -> str:
    hints = [value for name in _READABLE for value in values_of(stranger.attributes, name)]
    hint = text.one_line([*hints, stranger.subject][0]).partition("@")[0]
    stem = "".join(filter(str.isprintable, hint))[:64] or "user"
    suffix = f"@{registrations.name_of(upstream)}"
    unique = f"{stem}-{link_key(upstream, stranger.subject)[:12]}"
    return (unique if core.users.find(stem + suffix) else stem) + suffix

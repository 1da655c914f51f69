"""Passkey challenges. Each waits in the form, is good for one browser, and works once."""

from typing import Any

import msgspec
from flask import request

from idp.common.clock import HOUR
from idp.common.errors import Refusal
from idp.crypto.tokens import new_token
from idp.store import layout
from idp.users import User
from idp.users.factors import Passkey, UserFactors
from idp.users.passkeys import RelyingParty
from idp.web.visitor import core, visitor

LIFETIME = HOUR


class Challenge(msgspec.Struct, frozen=True):
    value: str


def for_use(held: UserFactors | None) -> dict[str, Any] | None:
    """What the form needs, or None if no passkey can be used."""
    if not _we().is_possible or (held is not None and not held.passkeys):
        return None
    challenge = Challenge(new_token())
    return {"options": _we().request_options(challenge.value, held), "sealed": _sealed(challenge)}


def for_creation(user: User, held: UserFactors) -> dict[str, Any] | None:
    if not _we().is_possible:
        return None
    challenge = Challenge(new_token())
    options = _we().creation_options(challenge.value, user, held)
    return {"options": options, "sealed": _sealed(challenge)}


def answer() -> str:
    return request.form.get("credential", "")


def verify_use(user: User, *, alone: bool) -> None:
    challenge = _challenge()
    if not core().factors.change(
        user, lambda held: _we().used(answer(), challenge, held, alone=alone)
    ):
        raise Refusal("The passkey is being used elsewhere.")
    _spend(challenge)


def verify_creation(name: str) -> Passkey:
    passkey = _we().created(answer(), _challenge(), name, core().clock())
    _spend(_challenge())
    return passkey


def _we() -> RelyingParty:
    return RelyingParty(core().settings.base_url, core().settings.brand.name)


def _sealed(challenge: Challenge) -> str:
    return core().sealer.seal(challenge, LIFETIME, visitor().id)


def _challenge() -> str:
    for browser in visitor().ids:
        if challenge := core().sealer.open(request.form.get("challenge", ""), Challenge, browser):
            return challenge.value
    raise Refusal("The passkey's challenge has expired.")


def _spend(challenge: str) -> None:
    """Many passkeys keep no count, so only this stops a replay."""
    if core().store.put_if_new(layout.note("challenge", challenge), True, LIFETIME):
        raise Refusal("The passkey's answer has been used already.")

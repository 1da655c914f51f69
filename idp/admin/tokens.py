"""Tokens for the API. Each acts for one administrator, and is stored only as a digest."""

import re

import msgspec

from idp.admin.journal import Journal
from idp.common.clock import DAY
from idp.common.errors import Missing, Problem, excerpt
from idp.core import Core
from idp.crypto.tokens import digest, new_token
from idp.store import layout
from idp.users import User
from idp.users.directory import LDAP


class ApiToken(msgspec.Struct, frozen=True):
    name: str
    user: str
    # So that a new password, or disabling the user, voids it.
    user_stamp: str
    expires_at: float
    user_id: str = ""


def holder(core: Core, value: str) -> tuple[ApiToken, User] | None:
    stored = core.store.redis.hget(layout.API_TOKENS, digest(value))
    token = msgspec.json.decode(stored, type=ApiToken) if stored else None
    if token is None or core.clock() >= token.expires_at:
        return None
    user = core.users.holder(token.user, token.user_id)
    return (token, user) if user and user.stamp == token.user_stamp else None


class TokenAdmin:
    def __init__(self, core: Core, journal: Journal) -> None:
        self._core = core
        self._journal = journal

    def all(self) -> dict[str, ApiToken]:
        """Each with the name that its user has now."""
        tokens = {}
        for key, stored in self._core.store.redis.hgetall(layout.API_TOKENS).items():
            token = msgspec.json.decode(stored, type=ApiToken)
            user = self._core.users.holder(token.user, token.user_id)
            tokens[key] = msgspec.structs.replace(token, user=user.name) if user else token
        return tokens

    def create(self, name: str, user_name: str, days: int) -> str:
        if not re.fullmatch(r"[\w.-]{1,64}", name):
            raise Problem("A token's name has up to 64 letters, digits, dots and hyphens.")
        if any(token.name == name for token in self.all().values()):
            raise Problem(f"There is already a token named {name}.", "Revoke it first.")
        user = self._core.users.get(user_name)
        if not user.admin or user.disabled or (user.source == LDAP and not user.login):
            remedy = "`idp user promote` makes one."
            raise Problem(f"{user.name} is not an active administrator.", remedy)
        value = f"lastcall_{new_token()}"
        token = ApiToken(name, user.name, user.stamp, self._core.clock() + days * DAY, user.id)
        self._core.store.redis.hset(layout.API_TOKENS, digest(value), msgspec.json.encode(token))
        self._journal.record("token.create", name, f"for {user.name}")
        return value

    def revoke(self, name: str) -> None:
        if not (keys := [key for key, token in self.all().items() if token.name == name]):
            raise Missing(f"There is no token named {excerpt(name)}.", "See `idp token list`.")
        self._core.store.redis.hdel(layout.API_TOKENS, *keys)
        self._journal.record("token.revoke", name)

    def revoke_all(self, user: User) -> None:
        for token in self.all().values():
            if token.user_id == user.id or token.user_stamp == user.stamp:
                self.revoke(token.name)

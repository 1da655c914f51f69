"""Our key pairs as the keys folder has them now, so that a rollover needs no restart.

A purpose has a current pair, and during a rollover also a next or a previous one.
"""

import time

from idp.common import audit
from idp.common.errors import Problem
from idp.config.home import KEY_PAIRS, Home
from idp.crypto.keys import KeyPair

NEXT, PREVIOUS = "-next", "-previous"

# Two changes within one tick of the file system's clock leave the same time on the folder.
_SETTLED_NS = 100_000_000
# A file that is overwritten in place leaves no mark on the folder at all.
_REREAD_SECONDS = 5


class Keyring:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._pairs: dict[str, KeyPair] = {}
        self._read_as_of: int | None = None
        self._reread_at = 0.0

    def current(self, purpose: str) -> KeyPair:
        return self.all()[purpose]

    def published(self, purpose: str) -> tuple[KeyPair, ...]:
        """The current pair comes first."""
        pairs = self.all()
        names = (purpose, purpose + NEXT, purpose + PREVIOUS)
        return tuple(dict.fromkeys(pairs[name] for name in names if name in pairs))

    def for_decryption(self) -> list[KeyPair]:
        """All of SAML's, since an app may still hold an older certificate."""
        return [pair for name, pair in self.all().items() if name.partition("-")[0] != "oidc"]

    def all(self) -> dict[str, KeyPair]:
        changed_at = self._changed_at()
        if changed_at != self._read_as_of or time.monotonic() > self._reread_at:
            self._reread_at = time.monotonic() + _REREAD_SECONDS
            is_settled = abs(time.time_ns() - changed_at) > _SETTLED_NS
            try:
                names = sorted({*KEY_PAIRS, *self._home.key_pair_names()})
                self._pairs = {name: self._home.key_pair(name) for name in names}
            except Problem as problem:  # A rollover or a copy may be half done.
                if not self._pairs:
                    raise
                if is_settled:
                    audit.warn("keys.failed", cause=problem.cause, remedy=problem.remedy)
            self._read_as_of = changed_at if is_settled else None
        return self._pairs

    def _changed_at(self) -> int:
        try:
            return self._home.keys.stat().st_mtime_ns
        except OSError:
            return 0

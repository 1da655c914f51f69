"""An application's sessions, found by their cookie or by the identity provider's names for them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec

from idp.common.clock import HOUR, MINUTE
from idp.common.errors import Refusal
from idp.crypto.tokens import digest
from idp.protocols.saml.wire.messages import LogoutRequest, NameId
from idp.protocols.saml.wire.names import NameFormat, meant_format
from idp.sp.state import State

LIFETIME = 12 * HOUR
# Core §3.7.3.1: an assertion that a logout has overtaken must not start a session.
LOGOUT_MEMORY = 20 * MINUTE

Protocol = Literal["saml2", "wsfed"]


@dataclass(frozen=True)
class Identity:
    """Who is signed in."""

    name_id: NameId
    session_index: str
    # Under each attribute's FriendlyName if it has one, and otherwise its Name.
    attributes: dict[str, list[str]]
    expires_at: float | None
    protocol: Protocol = "saml2"
    # What a notification calls this session. It is not the cookie, and opens nothing.
    session_id: str = ""


class Sessions:
    def __init__(self, state: State) -> None:
        self._state = state

    @staticmethod
    def id_for(cookie: str) -> str:
        return f"_{digest(cookie)}"

    def start(self, identity: Identity) -> None:
        state, name = self._state, identity.name_id.value
        lifetime = min(LIFETIME, (identity.expires_at or float("inf")) - time.time())
        state.link(digest(name), identity.session_id, LIFETIME)
        # Added before the check, so that a logout racing with this is caught by one or the other.
        state.add("sessions", identity.session_id, msgspec.json.encode(identity), lifetime)
        if state.get("logouts", digest(name, identity.session_index)):
            self.end(identity.session_id)
            raise Refusal("You have been signed out meanwhile.")

    def find(self, session_id: str) -> Identity | None:
        identity = _decoded(self._state.get("sessions", session_id))
        return (
            identity if identity and time.time() < (identity.expires_at or float("inf")) else None
        )

    def end(self, session_id: str) -> Identity | None:
        return _decoded(self._state.take("sessions", session_id))

    def end_named(self, logout: LogoutRequest) -> list[Identity]:
        if (named := logout.name_id) is None:
            raise Refusal("The logout request has no NameID.")
        for index in logout.session_indexes:
            self._state.add("logouts", digest(named.value, index), b"1", LOGOUT_MEMORY)
        ended: list[Identity] = []
        for session_id in self._state.linked(digest(named.value)):
            for table in ("sessions", "unfinished"):
                identity = _decoded(self._state.get(table, session_id))
                if identity and _is_named(identity, named, logout.session_indexes):
                    ended += filter(None, [_decoded(self._state.take(table, session_id))])
        return ended

    def keep_unfinished(self, ended: Sequence[Identity]) -> None:
        """Not all have been notified. A repeated request must try it again, not answer Success."""
        for identity in ended:
            self._state.add(
                "unfinished", identity.session_id, msgspec.json.encode(identity), LIFETIME
            )

    def finish(self, session_ids: Sequence[str]) -> None:
        for session_id in session_ids:
            self._state.take("unfinished", session_id)


def _is_named(identity: Identity, named: NameId, indexes: Sequence[str]) -> bool:
    formats = {meant_format(each.format) for each in (named, identity.name_id)}
    formats -= {"", NameFormat.UNSPECIFIED}
    # A session with no index cannot be listed, so any request for its user names it.
    is_listed = not indexes or identity.session_index in ("", *indexes)
    return is_listed and named.value == identity.name_id.value and len(formats) <= 1


def _decoded(stored: bytes | None) -> Identity | None:
    return msgspec.json.decode(stored, type=Identity) if stored else None

"""What a session is made of."""

import secrets

import msgspec

from idp.sessions.assurance import PASSWORD, SEVERAL_FACTORS


class Participant(msgspec.Struct, frozen=True, kw_only=True):
    """One app's hold on one session. An app that signs the user in twice may have two."""

    key: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    app: str
    # Kept here so that a page can still name an app that has been removed.
    app_name: str
    protocol: str
    # Exactly what the app was given, in the protocol's own terms.
    identifiers: dict[str, str]
    # Digests of those identifiers, by which a request from the app finds the session.
    handles: tuple[str, ...] = ()
    joined_at: float


class Authentication(msgspec.Struct, frozen=True, kw_only=True):
    """Who proved their identity, when, and in which browser. Proving it again replaces this."""

    user: str
    user_id: str
    user_stamp: str
    at: float
    expires_at: float
    address: str
    browser: str
    cookie_digest: str
    methods: tuple[str, ...] = (PASSWORD,)
    # The user has a second factor, and has not given it yet.
    owes_factor: bool = False
    device: str = ""
    # An upstream provider's limit on the session.
    ends_by: float | None = None

    @property
    def has_several_factors(self) -> bool:
        return SEVERAL_FACTORS in self.methods


class Session(msgspec.Struct, frozen=True):
    id: str
    authentication: Authentication
    # Oldest first.
    participants: tuple[Participant, ...]
    last_used_at: float
    # False once the user has signed out of the sign-in service alone.
    is_open: bool
    revision: str
    # For an app that was signed out alone: that logout's id by participant, and when by app.
    left: dict[str, str]
    cut_off: dict[str, float]

    @property
    def user(self) -> str:
        return self.authentication.user

    @property
    def expires_at(self) -> float:
        return self.authentication.expires_at

    @property
    def apps(self) -> dict[str, str]:
        """The name of each app that the user has entered and not been signed out of, by id."""
        return {p.app: p.app_name for p in self.participants if p.key not in self.left}

    def was_cut_off(self, app_id: str, since: float) -> bool:
        return app_id in self.cut_off and self.cut_off[app_id] >= since

    def participants_from(self, app_id: str) -> list[Participant]:
        return [participant for participant in self.participants if participant.app == app_id]

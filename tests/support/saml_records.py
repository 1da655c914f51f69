"""What an app remembers of each message from the IdP. Times are seconds since the epoch."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class NameId:
    value: str
    format: str | None = None
    name_qualifier: str | None = None
    sp_name_qualifier: str | None = None


@dataclass(frozen=True, kw_only=True)
class Received:
    id: str
    binding: str
    url: str | None  # The app's endpoint; None for the answer to its own SOAP call.
    relay_state: str | None
    had_cookie: bool
    signed: frozenset  # Element names, and "query" for a Redirect signature.
    arrived_at: float
    xml: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class StatusResponse(Received):
    status: str
    substatus: str | None
    in_response_to: str | None


@dataclass(frozen=True, kw_only=True)
class SignInResponse(StatusResponse):
    encrypted: bool = False
    name_id: NameId | None = None
    session_index: str | None = None
    attributes: dict = field(default_factory=dict)
    authn_context: str | None = None
    authn_instant: float | None = None
    session_not_on_or_after: float | None = None


@dataclass(frozen=True, kw_only=True)
class LogoutRequest(Received):
    encrypted: bool
    name_id: NameId
    indexes: list
    reason: str | None
    not_on_or_after: float | None

"""What sign-in through a SAML and an OpenID Connect provider have in common."""

from dataclasses import dataclass

import msgspec
from flask import Response, request

from idp.apps import App
from idp.browser import signin
from idp.browser.visitor import core
from idp.errors import Refusal
from idp.relying.pocket import Pocket
from idp.sessions import Participant, SessionEnded, assurance
from idp.upstream import accounts
from idp.upstream.accounts import Stranger
from idp.upstream.registrations import UpstreamSettings


class Trip(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A sign-in that has been handed upstream. It waits in the browser."""

    upstream: str
    started_at: float
    # The app's sealed EntryRequest.
    entry: str = ""
    # How old the provider's proof of identity may be, if that matters.
    max_age: int | None = None
    wants_mfa: bool = False


@dataclass(frozen=True, kw_only=True)
class Arrival:
    stranger: Stranger
    participant: Participant
    # None if the provider does not say.
    authenticated_at: float | None
    ends_by: float | None = None
    by_password: bool
    with_mfa: bool


def pocket() -> Pocket:
    return Pocket(
        "lastcall_up", core().sealer, secure=core().settings.base_url.startswith("https:")
    )


def trip_for(key: str, upstream_id: str) -> Trip:
    trip = pocket().find(request, key, Trip)
    if trip is None or trip.upstream != upstream_id:
        raise Refusal("This sign-in has expired, or began in another browser. Start again.")
    return trip


def admit(upstream: App, key: str, arrival: Arrival) -> Response:
    trip, now = trip_for(key, upstream.id), core().clock()
    at = min(arrival.authenticated_at or now, now)
    if trip.max_age is not None:
        oldest = trip.started_at - trip.max_age - core().settings.saml.clock_skew_seconds
        if not arrival.authenticated_at or at < oldest:
            raise Refusal(f"A new sign-in was needed, but {upstream.name} made do with an old one.")
        at = now if trip.max_age == 0 else max(at, now - trip.max_age + 1)  # The clocks differ.

    is_believed = arrival.with_mfa and upstream.settings_as(UpstreamSettings).trust_mfa
    methods = [assurance.UPSTREAM]
    methods += [assurance.PASSWORD] * arrival.by_password + [
        assurance.SEVERAL_FACTORS
    ] * is_believed
    user = accounts.user_for(core(), upstream, arrival.stranger)
    try:
        session = signin.establish(user, methods, at, arrival.ends_by)
        core().sessions.join(session, arrival.participant)
    except SessionEnded as ended:
        raise Refusal("You have just been signed out. Start again.") from ended
    response = signin.carry_on(trip.entry)
    pocket().drop(request, response, key)
    return response

"""Takes an app's request as far as it can go without the password form."""

import contextlib
from collections.abc import Sequence

import msgspec
from flask import Response, request

from idp import audit, urls
from idp.browser import signout
from idp.browser.exchange import exchange
from idp.browser.pages import back_to, leave, see_other
from idp.browser.visitor import core, visitor
from idp.clock import HOUR, MINUTE
from idp.errors import Refusal
from idp.logout import Cause, Escort, Onward
from idp.sessions import Session, SessionEnded, assurance
from idp.sessions.entry import Entrance, EntryRequest
from idp.users import User

LOGIN = "/idp/login"
FACTOR = "/idp/login/factor"
# The protocol of a request to see one of our own pages.
OWN_PAGE = "own"
REQUEST_LIFETIME = 4 * HOUR
# For how long a password that an app insisted on counts as just given. After that, Back would
# satisfy the app again with nobody at the keyboard.
FRESH_FOR = 2 * MINUTE
# How old a sign-in may be for changing credentials.
RECENT = 10 * MINUTE


def begin(entry: EntryRequest) -> Response:
    # A cross-site POST brings no SameSite=Lax cookie, but the GET that follows it does.
    response = None if exchange().method == "POST" else without_password(entry)
    return response or to_form(entry)


def own_page(path: str, name: str) -> EntryRequest:
    details = msgspec.Raw(msgspec.json.encode(path))
    return EntryRequest(protocol=OWN_PAGE, app="", app_name=name, details=details)


def to_form(entry: EntryRequest) -> Response:
    return see_other(LOGIN, **query_for(entry))


def without_password(entry: EntryRequest | None) -> Response | None:
    """The next step, or None if that is the password form."""
    if not (entry and entry.passive):
        spared = (entry.app,) if entry and entry.app else ()
        if logout := signout.unfinished(spared):
            way_back = urls.with_query(core().url(LOGIN), query_for(entry))
            return signout.resume(logout, Onward(url=way_back, spared=spared))

    session, user = visitor().session, visitor().identified
    is_known = session is not None and user is not None and (not entry or _will_do(session, entry))
    wants_factor = entry is not None and entry.wants_several_factors
    lacks_factor = is_known and visitor().lacks_factor(is_wanted=wants_factor)
    if lacks_factor and not (entry and entry.passive):
        return see_other(FACTOR, **query_for(entry))
    if entry is None or entry.protocol == OWN_PAGE:
        path = msgspec.json.decode(entry.details, type=str) if entry else "/"
        return back_to(path) if is_known else None

    entrance: Entrance = exchange().app.extensions["lastcall.entrances"][entry.protocol]
    if session and user and is_known and not lacks_factor:
        with contextlib.suppress(SessionEnded):
            return leave(entrance.grant(entry, session, user), app_name=entry.app_name)
    return leave(entrance.decline(entry), app_name=entry.app_name) if entry.passive else None


def pending() -> EntryRequest | None:
    """The app's request that this page of the sign-in was called with."""
    sealed = request.values.get("request")
    entry = core().sealer.open(sealed, EntryRequest) if sealed else None
    if sealed and not entry:
        raise Refusal("This sign-in page has expired. Go back to the app, and start again.")
    return entry


def establish(
    user: User, methods: Sequence[str], at: float | None = None, ends_by: float | None = None
) -> Session:
    """The user has proved who they are. May raise SessionEnded."""
    session = visitor().sign_in(user, _make_way_for(user), methods, at, ends_by)
    audit.record("signin", id=session.id, user=user.name, address=request.remote_addr, by=methods)
    if surplus := core().sessions.surplus(session):
        core().engine.end(surplus, Cause.EXPIRY, patience=0)
    return session


def carry_on(sealed_entry: str) -> Response:
    return see_other(LOGIN, **{"request": sealed_entry} if sealed_entry else {})


def query_for(entry: EntryRequest | None) -> dict[str, str]:
    return {"request": core().sealer.seal(entry, REQUEST_LIFETIME)} if entry else {}


def _make_way_for(user: User) -> Session | None:
    """The session to renew. Any other in this browser gets a full logout."""
    session = visitor().session
    if session is None:
        return None
    is_theirs = session.authentication.user_id == user.id
    if is_theirs and core().clock() < session.expires_at:
        return session
    cause = Cause.EXPIRY if is_theirs else Cause.ANOTHER_USER
    core().engine.end([session], cause, escort=Escort(session.id, visitor().id))
    return None


def _will_do(session: Session, entry: EntryRequest) -> bool:
    """Whether the first step of the sign-in need not be repeated."""
    used = set(session.authentication.methods)
    # An upstream user has no password to give, and the app is told that its wish was not met.
    if entry.methods == (assurance.PASSWORD,) and not used & {
        assurance.PASSWORD,
        assurance.UPSTREAM,
    }:
        return False
    if entry.authenticated_since is None:
        return True
    now, at = core().clock(), session.authentication.at
    return now - at < entry.max_age or at >= max(entry.authenticated_since, now - FRESH_FOR)

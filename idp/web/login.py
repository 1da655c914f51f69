"""The password form."""

import math

from flask import Blueprint, Response, request

from idp import audit, text
from idp.browser import logos, signin
from idp.browser.pages import page, see_other
from idp.browser.visitor import core, visitor
from idp.errors import Refusal
from idp.logout import Cause, Escort
from idp.sessions import Session, SessionEnded
from idp.sessions.entry import EntryRequest
from idp.users import User
from idp.users.directory import MAX_NAME_LENGTH
from idp.users.throttle import Throttle

routes = Blueprint("login", __name__)


@routes.get(signin.LOGIN)
def show() -> Response:
    entry = _entry()
    return signin.without_password(entry) or _form(entry)


@routes.post(signin.LOGIN)
def submit() -> Response:
    visitor().check_csrf()
    entry = _entry()
    name = request.form.get("username", "").strip()[: MAX_NAME_LENGTH + 1]
    address = request.remote_addr or ""

    throttle = Throttle(core().store, core().settings.signin)
    if seconds := throttle.admit(name, address):
        _log_failure("signin.throttled", name)
        wait = text.count(math.ceil(seconds / 60), "minute")
        response = _form(entry, 429, f"Too many failed attempts. Try again in {wait}.", name)
        response.headers["Retry-After"] = str(seconds)
        return response
    user = core().users.authenticate(name, request.form.get("password", ""))
    if user is None:
        _log_failure("signin.failed", name)
        return _form(entry, 200, "The user name or the password is wrong.", name)
    throttle.forgive(name, address)

    try:
        session = visitor().sign_in(user, renewing=_make_way_for(user))
    except SessionEnded:
        return _form(entry, 200, "You have just been signed out. Sign in again.", name)
    audit.record("signin", id=session.id, user=user.name, address=address)
    return see_other(signin.LOGIN, **signin.query_for(entry))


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


def _entry() -> EntryRequest | None:
    sealed = request.values.get("request")
    entry = core().sealer.open(sealed, EntryRequest) if sealed else None
    if sealed and not entry:
        raise Refusal("This sign-in page has expired. Go back to the app, and start again.")
    return entry


def _form(
    entry: EntryRequest | None, status: int = 200, error: str = "", name: str = ""
) -> Response:
    logo, policy = logos.of(core().apps.find(entry.app) if entry else None)
    return page(
        "login.html",
        status,
        policy=policy,
        logo=logo,
        app_name=entry.app_name if entry else "",
        sealed_request=request.values.get("request", ""),
        error=error,
        username=name or (entry.username_hint if entry else ""),
    )


def _log_failure(event: str, name: str) -> None:
    # What is no user's name may be a password, typed into the wrong field.
    user = core().users.find(name)
    audit.warn(event, user=user.name if user else None, address=request.remote_addr)

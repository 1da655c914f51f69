"""The password form."""

import math

from flask import Blueprint, Response, request

from idp import audit, text
from idp.browser import logos, signin
from idp.browser.pages import page
from idp.browser.visitor import core, visitor
from idp.errors import Refusal
from idp.sessions import SessionEnded, assurance
from idp.sessions.entry import EntryRequest
from idp.upstream import registrations
from idp.upstream.routes import start_url
from idp.users.directory import MAX_NAME_LENGTH
from idp.users.throttle import Throttle

routes = Blueprint("login", __name__)


@routes.get(signin.LOGIN)
def show() -> Response:
    entry = signin.pending()
    return signin.without_password(entry) or _form(entry)


@routes.post(signin.LOGIN)
def submit() -> Response:
    visitor().check_csrf()
    if not core().settings.signin.passwords:
        raise Refusal("This server takes no passwords.", status=403)
    entry = signin.pending()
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
        signin.establish(user, [assurance.PASSWORD])
    except SessionEnded:
        return _form(entry, 200, "You have just been signed out. Sign in again.", name)
    return signin.carry_on(request.values.get("request", ""))


def _form(
    entry: EntryRequest | None, status: int = 200, error: str = "", name: str = ""
) -> Response:
    sealed, settings = request.values.get("request", ""), core().settings.signin
    upstreams = [(each.name, start_url(each, sealed)) for each in registrations.all_in(core().apps)]
    if len(upstreams) == 1 and not settings.passwords:
        return Response(status=303, headers={"Location": upstreams[0][1]})
    logo, policy = logos.of(core().apps.find(entry.app) if entry else None)
    return page(
        "login.html",
        status,
        policy=policy,
        logo=logo,
        app_name=entry.app_name if entry else "",
        sealed_request=sealed,
        upstreams=upstreams,
        passwords=settings.passwords,
        error=error,
        username=name or (entry.username_hint if entry else ""),
    )


def _log_failure(event: str, name: str) -> None:
    # What is no user's name may be a password, typed into the wrong field.
    user = core().users.find(name)
    audit.warn(event, user=user.name if user else None, address=request.remote_addr)

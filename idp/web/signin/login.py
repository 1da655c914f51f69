"""The sign-in page: a password, a passkey, or the way to an upstream provider."""

import math

from flask import Blueprint, Response, request
from flask_babel import gettext, ngettext

from idp.common import audit
from idp.common.errors import Refusal, Unavailable
from idp.sessions import SessionEnded, assurance
from idp.sessions.entry import EntryRequest
from idp.users import User, passkeys, passwords
from idp.users.directory import MAX_NAME_LENGTH
from idp.users.ldap.person import StalePassword
from idp.users.throttle import Attempt, Throttled
from idp.web import logos, signin
from idp.web.pages import page
from idp.web.plugins import plugins
from idp.web.signin import ceremonies
from idp.web.visitor import core, visitor

routes = Blueprint("login", __name__)


class FormError(Exception):
    """What the form is to say when it is shown again."""

    def __init__(self, text: str, status: int = 200, retry_after: int = 0) -> None:
        self.text, self.status, self.retry_after = text, status, retry_after

    @classmethod
    def too_many(cls, seconds: int) -> "FormError":
        text = ngettext(
            "Too many failed attempts. Try again in %(num)d minute.",
            "Too many failed attempts. Try again in %(num)d minutes.",
            math.ceil(seconds / 60),
        )
        return cls(text, 429, seconds)

    @classmethod
    def unavailable(cls, problem: Unavailable) -> "FormError":
        audit.warn("unavailable", cause=problem.cause)
        return cls(gettext("Sign-in is not available just now. Try again later."), 503, 10)

    @classmethod
    def stale_password(cls, stale: StalePassword) -> "FormError":
        if stale.has_expired:
            return cls(gettext("Your password has expired. Change it, and then sign in again."))
        return cls(gettext("You must change your password before you can sign in."))

    @classmethod
    def bad_passkey(cls, refusal: Refusal) -> "FormError":
        audit.refusal(refusal, request.path, request.remote_addr)
        return cls(gettext("That passkey was not accepted."))

    def on(self, response: Response) -> Response:
        response.status_code = self.status
        if self.retry_after:
            response.headers["Retry-After"] = str(self.retry_after)
        return response


@routes.get(signin.LOGIN)
def show() -> Response:
    entry = signin.pending()
    return signin.without_password(entry) or _form(entry)


@routes.post(signin.LOGIN)
def submit() -> Response:
    visitor().check_csrf()
    if not core().settings.signin.passwords:
        raise Refusal("This server takes no passwords.", status=403)
    # The password still counts, so that the way back through the app asks for none.
    entry = signin.pending(even_if_expired=True)
    name = request.form.get("username", "").strip()[: MAX_NAME_LENGTH + 1]
    try:
        if ceremonies.answer():
            signin.establish(_by_passkey(), [assurance.PASSKEY, assurance.SEVERAL_FACTORS])
        else:
            user = by_password(name, request.form.get("password", ""))
            signin.establish(user, [assurance.PASSWORD])
            visitor().remember(user)
    except FormError as form_error:
        return form_error.on(_form(entry, form_error.text, name))
    except SessionEnded:
        return _form(entry, gettext("You have just been signed out. Sign in again."), name)
    return signin.carry_on(request.values.get("request", ""))


def by_password(name: str, password: str) -> User:
    wrong = FormError(gettext("The user name or the password is wrong."))
    # This is no guess, and costs no hash. Counted, it would be a cheap way to fill the counters.
    if not 0 < len(password) <= passwords.MAX_LENGTH:
        _log_failure("signin.failed", name)
        raise wrong
    attempt = Attempt(
        core().throttle,
        request.remote_addr or "",
        lambda user: visitor().id if visitor().remembers(user) else "",
    )
    try:
        user = core().authenticator.authenticate(name, password, attempt)
    except Throttled as throttled:
        _log_failure("signin.throttled", name)
        raise FormError.too_many(throttled.seconds) from throttled
    except StalePassword as stale:
        _log_failure("signin.failed", name)
        raise FormError.stale_password(stale) from stale
    except Unavailable as problem:
        raise FormError.unavailable(problem) from problem
    if user is None:
        _log_failure("signin.failed", name)
        raise wrong
    return user


def _by_passkey() -> User:
    try:
        user_id = passkeys.claimed_user_id(ceremonies.answer())
        user = core().users.find_by_id(user_id)
        # Only its provider can say whether such a user may still sign in.
        if user is None or plugins().upstreams.vouches_for(user):
            raise Refusal("The passkey belongs to no user who may sign in with it alone.")
        ceremonies.verify_use(user, alone=True)
        if not (user := core().authenticator.current(user)):
            raise Refusal("The passkey's user is disabled.")
    except Refusal as refusal:
        raise FormError.bad_passkey(refusal) from refusal
    except Unavailable as problem:
        raise FormError.unavailable(problem) from problem
    return user


def _form(entry: EntryRequest | None, error: str = "", name: str = "") -> Response:
    sealed, settings = request.values.get("request", ""), core().settings.signin
    upstreams = plugins().upstreams.to_sign_in(sealed)
    if len(upstreams) == 1 and not settings.passwords:
        return Response(status=303, headers={"Location": upstreams[0].url})
    logo, policy = logos.of(core().apps.find(entry.app) if entry else None)
    needs_password = entry is not None and entry.methods == (assurance.PASSWORD,)
    return page(
        "login.html",
        policy=policy,
        logo=logo,
        app_name=entry.app_name if entry else "",
        sealed_request=sealed,
        upstreams=upstreams,
        passwords=settings.passwords,
        passkey=None if needs_password else ceremonies.for_use(None),
        error=error,
        username=name or (entry.username_hint if entry else ""),
    )


def _log_failure(event: str, name: str) -> None:
    # What is no user's name may be a password, typed into the wrong field.
    user = core().users.find(name)
    audit.warn(event, user=user.name if user else None, address=request.remote_addr)

"""The browser that made this request, known by its two cookies.

The session cookie is the only proof of identity, and is new at each sign-in. The browser cookie
grants nothing but logout. It outlives the window, as the apps' own cookies may.
"""

from collections.abc import Sequence
from functools import cached_property

import msgspec
from flask import Response, current_app, g, request

from idp.clock import DAY
from idp.core import Core
from idp.errors import Refusal
from idp.sessions import Session
from idp.tokens import digest, new_token, same
from idp.users import User

SESSION_COOKIE = "lastcall_session"
BROWSER_COOKIE = "lastcall_browser"
BROWSER_COOKIE_LIFETIME = 90 * DAY


class BrowserCookie(msgspec.Struct, frozen=True, omit_defaults=True):
    secret: str
    session_id: str = ""
    # The session before that, while its logout may have visits left.
    previous_id: str = ""


def core() -> Core:
    found: Core = current_app.extensions["lastcall"]
    return found


def visitor() -> "Visitor":
    if "visitor" not in g:
        g.visitor = Visitor(core())
    found: Visitor = g.visitor
    return found


class Visitor:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._secure = core.settings.base_url.startswith("https:")
        # With this prefix, a neighbouring subdomain cannot set the cookie.
        self._prefix = "__Host-" if self._secure else ""
        sealed = request.cookies.get(self._prefix + BROWSER_COOKIE, "")
        self._received = core.sealer.open(sealed, BrowserCookie)
        self._cookie = self._received or BrowserCookie(new_token())
        self._proof = self._received_proof = request.cookies.get(self._prefix + SESSION_COOKIE, "")

    @property
    def id(self) -> str:
        return digest("browser", self._cookie.secret)

    @property
    def csrf_token(self) -> str:
        return digest("csrf", self._cookie.secret)

    @property
    def logout_ids(self) -> list[str]:
        """The logouts that this browser may have a part in, the latest first."""
        latest = "" if self.session else self._cookie.session_id
        return [id_ for id_ in (latest, self._cookie.previous_id) if id_]

    @cached_property
    def session(self) -> Session | None:
        """This browser's session, whether or not it still allows single sign-on."""
        return self._core.sessions.find(self._cookie.session_id)

    @cached_property
    def user(self) -> User | None:
        """Who is signed in, and may enter another app with no password."""
        if not self.session or not self._core.sessions.allows_sign_on(self.session, self._proof):
            return None
        user = self._core.users.find(self.session.user)
        is_unchanged = user and user.stamp == self.session.authentication.user_stamp
        return user if is_unchanged else None

    def check_csrf(self) -> None:
        from_elsewhere = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if from_elsewhere or not same(request.form.get("csrf", ""), self.csrf_token):
            raise Refusal(
                "This form did not come from our page, or your browser keeps no cookies. "
                "Go back, reload the page, and try again.",
                status=403,
            )

    def sign_in(
        self, user: User, renewing: Session | None, methods: Sequence[str], at: float | None = None
    ) -> Session:
        self._proof = new_token()
        session = self._core.sessions.start(
            user,
            cookie=self._proof,
            browser=self.id,
            address=request.remote_addr or "",
            renewing=renewing,
            methods=methods,
            at=at,
        )
        if session.id != self._cookie.session_id:
            self._cookie = BrowserCookie(self._cookie.secret, session.id, self._cookie.session_id)
        return session

    def drop_proof(self) -> None:
        self._proof = ""

    def forget_previous(self) -> None:
        self._cookie = BrowserCookie(self._cookie.secret, self._cookie.session_id)

    def save(self, response: Response) -> None:
        # A cross-site POST or a frame brings no cookie, and must not replace the one there is.
        withheld = request.method == "POST" or request.headers.get("Sec-Fetch-Dest") == "iframe"
        signed_in = self._proof not in ("", self._received_proof)
        if (self._cookie != self._received or signed_in) and (self._received or not withheld):
            sealed = self._core.sealer.seal(self._cookie, BROWSER_COOKIE_LIFETIME)
            self._set(response, BROWSER_COOKIE, sealed, BROWSER_COOKIE_LIFETIME)
        if self._proof != self._received_proof:
            self._set(response, SESSION_COOKIE, self._proof, None if self._proof else 0)

    def _set(self, response: Response, name: str, value: str, max_age: int | None) -> None:
        response.set_cookie(
            self._prefix + name, value, max_age, secure=self._secure, httponly=True, samesite="Lax"
        )

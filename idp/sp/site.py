"""What the parts of the extension share: the application's addresses, cookies and pages."""

import logging
from collections.abc import Sequence
from typing import TypeVar
from urllib.parse import urljoin

import msgspec
from flask import Response, render_template, request

from idp.common import urls
from idp.common.errors import Refusal
from idp.crypto.sealed_cookies import SealedCookies
from idp.crypto.tokens import Sealer, digest, new_token
from idp.sp.messenger import Messenger
from idp.sp.sessions import Identity, Sessions
from idp.sp.state import State

T = TypeVar("T")

FORM = "saml/form.html"

logger = logging.getLogger("idp.sp")


class Site:
    def __init__(
        self,
        base_url: str,
        messenger: Messenger,
        state: State,
        secret: bytes,
        allowed_origins: Sequence[str],
    ) -> None:
        self.base_url = base_url
        self.messenger = messenger
        self.sessions = Sessions(state)
        self.sealer = Sealer(secret)
        self._state = state
        self._secure = base_url.startswith("https:")
        self._origins = [urls.origin(url) for url in (base_url, *allowed_origins)]
        # Cookies ignore ports, so two applications on one host need different names.
        name = f"sp_{digest(messenger.entity_id)[:8]}"
        self._cookie = f"__Host-{name}" if self._secure else name
        self.cookies = SealedCookies(name, self.sealer, secure=self._secure)

    @property
    def session_id(self) -> str:
        return Sessions.id_for(request.cookies.get(self._cookie, ""))

    @property
    def user(self) -> Identity | None:
        return self.sessions.find(self.session_id) if self._cookie in request.cookies else None

    @property
    def logout_token(self) -> str:
        return digest("logout", request.cookies.get(self._cookie, ""))

    def set_cookie(self, response: Response, value: str) -> None:
        response.set_cookie(self._cookie, value, secure=self._secure, httponly=True, samesite="Lax")

    def url(self, route: str, **query: str) -> str:
        return urls.with_query(f"{self.base_url}/saml/{route}", query)

    def allowed_return(self, target: str) -> str:
        """The address in full, if it is the application's or on an origin that it allows."""
        try:
            url = urljoin(f"{self.base_url}/", target)
        except ValueError:
            url = ""
        if not any(urls.is_within(url, origin) for origin in self._origins):
            raise Refusal("The return address is not one that this application allows.")
        return url

    def keep(self, record: object, lifetime: float, key: str = "") -> str:
        """Hold a record for a later request. Returns its key."""
        key = key or new_token()
        self._state.add(type(record).__name__, digest(key), msgspec.json.encode(record), lifetime)
        return key

    def take(self, key: str, kind: type[T]) -> T | None:
        stored = self._state.take(kind.__name__, digest(key))
        return msgspec.json.decode(stored, type=kind) if stored else None


def send(visit: urls.Visit, template: str = FORM) -> Response:
    if visit.form is None:
        return Response(status=303, headers={"Location": visit.url})
    return Response(render_template(template, action=visit.url, fields=visit.form))


def redirect(url: str) -> Response:
    return send(urls.Visit(url))

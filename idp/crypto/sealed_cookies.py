"""Cookies that hold what is needed when the browser comes back from another site.

They tie a sign-in to the browser that began it, and leave a stranger nothing to fill on the server.
"""

from typing import TypeVar

from werkzeug import Request, Response

from idp.common.clock import HOUR
from idp.common.errors import Refusal
from idp.crypto.tokens import Sealer, digest

T = TypeVar("T")

LIFETIME = HOUR
# Browsers take 4,096 bytes in a cookie, and servers about twice that in a header.
_PART_SIZE = 3500
_TOTAL_SIZE = 7000
_MAX_COOKIES = 8


class SealedCookies:
    def __init__(
        self, name: str, sealer: Sealer, *, secure: bool, lifetime: int = LIFETIME
    ) -> None:
        # With this prefix, a neighbouring subdomain cannot set the cookie.
        self._prefix = f"{'__Host-' if secure else ''}{name}_"
        self._sealer = sealer
        self._secure = secure
        self._lifetime = lifetime

    def put(self, request: Request, response: Response, key: str, record: object) -> None:
        """Each tab has a cookie of its own. The oldest make room."""
        sealed = self._sealer.seal(record, self._lifetime, key)
        if len(sealed) > _TOTAL_SIZE:
            raise Refusal("The request holds too much to keep during the sign-in.", status=413)
        held = [(n, len(v)) for n, v in request.cookies.items() if n.startswith(self._prefix)]
        while (
            len(held) >= _MAX_COOKIES or sum(size for _, size in held) + len(sealed) > _TOTAL_SIZE
        ):
            self._set(response, held.pop(0)[0], "")
        for name, part in zip(
            self._names(key), (sealed[:_PART_SIZE], sealed[_PART_SIZE:]), strict=True
        ):
            if part:
                self._set(response, name, part)

    def find(self, request: Request, key: str, kind: type[T]) -> T | None:
        sealed = "".join(request.cookies.get(name, "") for name in self._names(key))
        return self._sealer.open(sealed, kind, key)

    def drop(self, request: Request, response: Response, key: str) -> None:
        for name in self._names(key):
            if name in request.cookies:
                self._set(response, name, "")

    def _names(self, key: str) -> tuple[str, str]:
        name = self._prefix + digest(key)[:10]
        return name, f"{name}_more"

    def _set(self, response: Response, name: str, value: str) -> None:
        age = self._lifetime if value else 0
        response.set_cookie(name, value, age, secure=self._secure, httponly=True, samesite="Lax")

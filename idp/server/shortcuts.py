"""Answers a GET of a `@shortcut` view without Flask's dispatch. Flask handles its failures."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from flask import Flask, Response
from werkzeug.exceptions import HTTPException

from idp.web import response_headers
from idp.web.exchange import Exchange, by_shortcut


def install(app: Flask) -> None:
    app.wsgi_app = _Shortcuts(app)  # type: ignore[method-assign]


class _Shortcuts:
    def __init__(self, app: Flask) -> None:
        self._app = app
        self._through_flask = app.wsgi_app
        self._routes = app.url_map.bind("")
        self._find = lru_cache(maxsize=64)(self._match)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        found = environ["REQUEST_METHOD"] == "GET" and self._find(environ["PATH_INFO"])
        if not found:
            return self._through_flask(environ, start_response)
        view, arguments = found
        exchange = Exchange(self._app, environ)
        token = by_shortcut.set(exchange)
        try:
            response = view(**arguments)
            response_headers.set_cookies(exchange, response)
        except Exception as error:
            with exchange.in_flask():
                return self._failure(error)(environ, start_response)
        finally:
            by_shortcut.reset(token)
        headers = response.headers.to_wsgi_list()
        start_response(response.status, headers + response_headers.missing_from(headers))
        return response.response  # type: ignore[return-value]

    def _match(self, path: str) -> tuple[Callable[..., Response], Mapping[str, Any]] | None:
        try:
            endpoint, arguments = self._routes.match(path, "GET")
        except HTTPException:
            return None
        view: Any = self._app.view_functions[endpoint]
        return (view, arguments) if path.isascii() and hasattr(view, "is_shortcut") else None

    def _failure(self, error: Exception) -> Response:
        """As `Flask.wsgi_app` does."""
        try:
            return self._app.finalize_request(self._app.handle_user_exception(error))
        except Exception as unhandled:
            return self._app.handle_exception(unhandled)

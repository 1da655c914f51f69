"""Whose word is taken for the client's address."""

from flask import Flask
from werkzeug.middleware.proxy_fix import ProxyFix

from idp.settings import Settings


def install(app: Flask, settings: Settings) -> None:
    if settings.server.proxies:
        proxied = ProxyFix(app.wsgi_app, x_for=settings.server.proxies, x_proto=0)
        app.wsgi_app = proxied  # type: ignore[method-assign]

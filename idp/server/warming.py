"""Builds before the fork what each worker would otherwise build for itself."""

import contextlib

import jinja2
from flask import Flask

_COMMON_TEMPLATES = ("base", "parts", "login", "handover", "progress", "status", "error")


def warm_up(app: Flask) -> None:
    app.url_map.update()
    for name in _COMMON_TEMPLATES:
        with contextlib.suppress(jinja2.TemplateError, ValueError):  # It fails only its own page.
            app.jinja_env.get_template(f"{name}.html")

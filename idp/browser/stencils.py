"""The pages that only pass the browser on are rendered once per language, with gaps."""

import re
from functools import lru_cache
from typing import Any

from flask import Flask, current_app, render_template
from markupsafe import escape

from idp.browser import language
from idp.tokens import new_token
from idp.urls import Visit

_GAP = f"gap{new_token()}"
_GAPS = re.compile(rf"{_GAP}n(\d+)n")


def install(app: Flask, *, has_overrides: bool) -> None:
    """An administrator's template may do more with a value than place it."""
    app.extensions[__name__] = None if has_overrides else lru_cache(maxsize=256)(_stencil)


def render(template: str, values: dict[str, Any]) -> str:
    """For a built-in template that places its values, and may look at whether each is empty."""
    if not (stencil := current_app.extensions[__name__]):
        return render_template(template, **values)
    texts: list[object] = []

    def gap(value: Any) -> object:
        if isinstance(value, Visit):
            fields = tuple([(name, gap(text)) for name, text in (value.form or {}).items()])
            return gap(value.url), None if value.form is None else fields
        if value is None or value == "":
            return value
        texts.append(value)
        return len(texts) - 1

    shape = tuple([(name, gap(value)) for name, value in values.items()])
    parts = stencil(template, language.current(), shape).copy()
    parts[1::2] = [escape(texts[int(number)]) for number in parts[1::2]]
    return "".join(parts)


def _stencil(template: str, language: str, shape: tuple[tuple[str, object], ...]) -> list[str]:
    """Text and the numbers of gaps, in turn."""

    def mark(gap: Any) -> Any:
        if isinstance(gap, tuple):
            url, form = gap
            return Visit(mark(url), None if form is None else {name: mark(f) for name, f in form})
        return f"{_GAP}n{gap}n" if isinstance(gap, int) else gap

    return _GAPS.split(render_template(template, **{name: mark(gap) for name, gap in shape}))

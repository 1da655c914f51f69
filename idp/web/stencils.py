"""The pages that only pass the browser on are rendered once per language, with gaps."""

import itertools
import re
from functools import lru_cache
from typing import Any

from flask import Flask, current_app, render_template
from markupsafe import escape

from idp.common.urls import Visit
from idp.crypto.tokens import new_token
from idp.web import language

_GAP = f"gap{new_token()}"
_GAPS = re.compile(rf"{_GAP}n(\d+)n")


def install(app: Flask, *, has_overrides: bool) -> None:
    """An administrator's template may do more with a value than place it."""
    app.extensions[__name__] = None if has_overrides else lru_cache(maxsize=256)(_stencil)


def render(template: str, values: dict[str, Any]) -> str:
    """For a built-in template that places its values, and may look at whether each is empty."""
    if not (stencil := current_app.extensions[__name__]):
        return render_template(template, **values)
    shape: list[tuple[str, object]] = []
    texts: list[object] = []
    for name, value in values.items():
        if type(value) is Visit:
            fields = None if value.form is None else tuple(value.form)
            texts += value.url, *(value.form or {}).values()
            shape += [(name, (fields, *map(bool, (value.form or {}).values())))]
        elif value is None or value == "":
            shape += [(name, value)]
        else:
            texts += [value]
            shape += [(name, True)]
    parts, gaps = stencil(template, language.current(), tuple(shape))
    escaped = _escape_each(list(map(str, texts)))
    parts = parts.copy()
    parts[1::2] = map(escaped.__getitem__, gaps)
    return "".join(parts)


def _escape_each(texts: list[str]) -> list[str]:
    together = str(escape("\0".join(texts))).split("\0")
    return together if len(together) == len(texts) else list(map(escape, texts))


def _stencil(
    template: str, language: str, shape: tuple[tuple[str, Any], ...]
) -> tuple[list[str], list[int]]:
    """Text and gaps in turn, and which of `render`'s texts belongs in each gap."""
    marks = (f"{_GAP}n{number}n" for number in itertools.count())

    def marked(kind: Any) -> object:
        if not isinstance(kind, tuple):
            return kind and next(marks)
        url, (names, *are_filled) = next(marks), kind
        fields = [next(marks) * is_filled for is_filled in are_filled]
        return Visit(url, None if names is None else dict(zip(names, fields, strict=True)))

    parts = _GAPS.split(render_template(template, **{name: marked(kind) for name, kind in shape}))
    return parts, [int(number) for number in parts[1::2]]

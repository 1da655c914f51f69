"""A page that is rendered once is what Jinja would have made afresh, whatever its values."""

from itertools import product

from flask import render_template

from idp.common.urls import Visit
from idp.server.application import create_app
from idp.web import prerendered

TEXTS = ["", "Wiki", "<b a='1'>\"%(app)s\" &amp; \0é"]


def test_each_page_in_each_shape(idp):
    app = create_app(idp.core)
    for language, name, text in product(("en", "de"), TEXTS, TEXTS):
        url = f"https://wiki.example/?{text}"
        for form in (None, {}, {"SAMLRequest": name, "RelayState": text}):
            values = {"visit": Visit(url, form), "offer": Visit(url, form) if name else None}
            values |= dict.fromkeys(("path", "key", "origin", "then_key", "then_origin"), text)
            values |= {"app_name": name, "done": 0, "total": len(text), "visit_seconds": 2.5}

            with app.test_request_context(headers={"Accept-Language": language}):
                for page in prerendered.TEMPLATES:
                    assert prerendered.render(page, values) == render_template(page, **values)

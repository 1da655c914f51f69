"""A page, as a user without scripts sees it."""

import re

import lxml.html

_VISIBLE_TEXT = (
    "//body//text()"
    "[not(ancestor::script or ancestor::style or ancestor::template or ancestor::*[@hidden])]"
)
_SAML_FORM = "//form[.//input[@name='SAMLRequest' or @name='SAMLResponse' or @name='SAMLart']]"
_REFRESH = "//meta[translate(@http-equiv, 'REFSH', 'refsh')='refresh']/@content"
_REFRESH_CONTENT = re.compile(r"\s*([\d.]+)\s*[;,]?\s*(?:url\s*=\s*)?(.*)", re.IGNORECASE)


class Page:
    def __init__(self, response):
        self.url, self.status, self.headers = response.url, response.status_code, response.headers
        self.html = response.content.decode(errors="replace")
        is_html = "html" in self.headers.get("Content-Type", "") and self.html.strip()
        source = response.content if is_html else b"<body></body>"
        self.tree = lxml.html.document_fromstring(source, lxml.html.HTMLParser(encoding="utf-8"))
        visible = "".join(self.tree.xpath(_VISIBLE_TEXT)) if is_html else self.html
        self.text = " ".join(visible.split())

    def __repr__(self):
        return f"<Page {self.status} {self.url[:80]} {self.text[:300]!r}>"

    @property
    def states(self):
        rows = self.tree.xpath("//*[@data-app][@data-state]")
        return {row.get("data-app"): row.get("data-state") for row in rows}

    @property
    def asks_for_password(self):
        return self.first("//input[@name='password']") is not None

    @property
    def asks_to_confirm(self):
        return self.first("//button[@name='choice']") is not None

    @property
    def waits_for_the_user(self):
        return bool(self.states) or self.asks_for_password or self.asks_to_confirm

    @property
    def saml_form(self):
        return self.first(_SAML_FORM)

    @property
    def refresh(self):
        """(delay, address) of the meta refresh, if any. An empty address means this page."""
        match = _REFRESH_CONTENT.match(self.first(_REFRESH) or "")
        return match and (float(match[1]), match[2].strip("'\" "))

    def first(self, xpath):
        return next(iter(self.tree.xpath(xpath)), None)

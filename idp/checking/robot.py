"""A browser without scripts. It reaches our own pages in process, and apps over the network."""

import copy
import http.cookiejar
import urllib.request
from dataclasses import dataclass
from email.message import Message
from types import SimpleNamespace
from typing import Any, Self, cast
from urllib.parse import urlencode, urljoin

import lxml.etree
import lxml.html
from flask import Flask

from idp import urls
from idp.core import Core
from idp.errors import Problem
from idp.outbound import Answer
from idp.urls import Visit

MAX_STEPS = 30
MAX_PAGE_SIZE = 8 * 1024 * 1024
TIME_LIMIT = 15

# The fields by which a form is known to carry a protocol's message.
_MESSAGES = {"SAMLRequest", "SAMLResponse", "SAMLart", "wresult", "code", "ticket"}


@dataclass(frozen=True)
class Stop:
    url: str
    # None if the robot stopped short of our own server.
    answer: Answer | None


class Robot:
    def __init__(self, core: Core, own: Flask) -> None:
        self._core = core
        self._own = own
        # Plain http is only ever loopback, which browsers count as secure.
        policy = http.cookiejar.DefaultCookiePolicy(secure_protocols=("https", "http"))
        self._jar = http.cookiejar.CookieJar(policy)

    def copy(self) -> Self:
        twin = type(self)(self._core, self._own)
        for cookie in self._jar:
            twin._jar.set_cookie(copy.copy(cookie))
        return twin

    def keep_cookies(self, url: str, headers: list[str]) -> None:
        message = Message()
        for value in headers:
            message["Set-Cookie"] = value
        response = cast(Any, SimpleNamespace(info=lambda: message))
        self._jar.extract_cookies(response, urllib.request.Request(url))

    def follow(self, visit: Visit, *, enter_idp: bool = False, cross_site: bool = False) -> Stop:
        """Go on until a page has nowhere to send a browser."""
        for step in range(MAX_STEPS):
            if self.is_ours(visit.url) and not enter_idp:
                return Stop(visit.url, None)
            answer = self._fetch(visit, cross_site=cross_site and step == 0)
            if not (onward := _way_on(visit.url, answer)):
                return Stop(visit.url, answer)
            visit = onward
        raise Problem(f"{urls.origin(visit.url)} keeps redirecting.")

    def is_ours(self, url: str) -> bool:
        return urls.same_address(urls.origin(url), self._core.settings.base_url)

    def _fetch(self, visit: Visit, *, cross_site: bool) -> Answer:
        body = None if visit.form is None else urlencode(visit.form).encode()
        headers = {"Accept": "text/html"}
        if body is not None:
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        if cookies := self._cookies(visit, cross_site):
            headers["Cookie"] = cookies
        if self.is_ours(visit.url):
            method = "GET" if body is None else "POST"
            client = self._own.test_client(use_cookies=False)
            response = client.open(visit.url, method=method, data=body, headers=headers)
            answer = Answer(response.status_code, cast(Any, response.headers), response.data)
        else:
            answer = self._core.http.request(
                visit.url, body, headers, time_limit=TIME_LIMIT, size_limit=MAX_PAGE_SIZE
            )
        self.keep_cookies(visit.url, cast(Any, answer.headers).getlist("Set-Cookie"))
        return answer

    def _cookies(self, visit: Visit, cross_site: bool) -> str | None:
        """From another site a GET lacks Strict cookies, and a POST all but SameSite=None."""
        sent = self.copy()._jar
        for cookie in self._jar if cross_site else ():
            marks = (cookie.get_nonstandard_attr(name) for name in ("SameSite", "samesite"))
            same_site = next(filter(None, marks), "lax").lower()
            if same_site == "strict" or (same_site != "none" and visit.form is not None):
                sent.clear(cookie.domain, cookie.path, cookie.name)
        request = urllib.request.Request(visit.url)
        sent.add_cookie_header(request)
        return request.get_header("Cookie")


def _way_on(url: str, answer: Answer) -> Visit | None:
    try:
        if 300 <= answer.status < 400 and (location := answer.headers.get("Location")):
            return _checked(urljoin(url, location), None)
        if "html" not in answer.headers.get("Content-Type", "") or answer.status != 200:
            return None
        page = lxml.html.document_fromstring(answer.body)
        for form in page.forms:
            fields = {name: value or "" for name, value in form.form_values()}
            hidden = {field.get("name") for field in form.iterfind(".//input[@type='hidden']")}
            if hidden & _MESSAGES:
                return _checked(urljoin(url, form.get("action", "")), fields)
        for meta in page.iterfind(".//meta[@http-equiv='refresh']"):
            delay, _, target = meta.get("content", "").partition(";")
            if delay.strip() in ("0", "1") and "=" in target:
                return _checked(urljoin(url, target.partition("=")[2].strip("'\" ")), None)
    except (ValueError, lxml.etree.LxmlError):
        pass
    return None


def _checked(url: str, form: dict[str, str] | None) -> Visit:
    if not urls.is_secure(url.partition("?")[0]):
        raise Problem("The app sends the browser to an address that is not https.")
    return Visit(url, form)

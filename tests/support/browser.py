"""A browser without scripts, which honours SameSite and blocks third-party cookies."""

import contextlib
import copy
import time
from dataclasses import dataclass, replace
from urllib.parse import urlencode, urljoin, urlsplit

import requests
from requests.cookies import RequestsCookieJar, extract_cookies_to_jar

from tests.support.page import Page
from tests.support.transport import exchange

_MAX_REDIRECTS = 20  # As in Chromium.
_MAX_INTERMEDIATE_PAGES = 500
_LONGEST_REFRESH_SECONDS = 0.2
_FRAME_TIMEOUT_SECONDS = 5


@dataclass(frozen=True)
class Request:
    method: str
    url: str
    data: dict | None = None
    cross_site: bool = False


class Browser:
    def __init__(self, ca=None, timeout=40):
        self.ca, self.timeout = ca, timeout
        self.cookies = RequestsCookieJar()
        self.history = []
        self.page = None
        self._page_request = None

    def copy(self):
        """A browser with the cookies as they are now, which no later logout can clear."""
        twin = Browser(self.ca, self.timeout)
        twin.cookies = copy.deepcopy(self.cookies)
        return twin

    def open(self, url, follow=True):
        """Redirects are always followed. `follow` also passes pages that move on by themselves."""
        return self.repeat(Request("GET", url), follow)

    def post(self, url, data, follow=True, cross_site=False):
        return self.repeat(Request("POST", url, data, cross_site), follow)

    def repeat(self, request, follow=True):
        """Make a request, such as one from `history`, with the cookies of the moment."""
        for _ in range(_MAX_INTERMEDIATE_PAGES):
            self._navigate(request)
            if not follow:
                return self.page
            self._load_frames()
            if not (request := self._automatic_request()):
                return self.page
        raise AssertionError(f"The pages never come to rest: {self.page}")

    def reload(self, follow=True):
        return self.repeat(self._page_request, follow)

    def submit(self, follow=True, **fields):
        """Submit the first form that has all of these fields, or else the page's first form."""
        having = "".join(f"[.//*[@name='{name}']]" for name in fields)
        forms = self.page.tree.xpath(f"//form{having}") or self.page.tree.forms
        assert forms, f"There is no form on {self.page}"
        return self.repeat(self._submission(forms[0], fields), follow)

    def sign_in(self, username, password, follow=True):
        assert self.page.asks_for_password, f"No password is asked for on {self.page}"
        return self.submit(follow, username=username, password=password)

    def choose(self, choice, follow=True):
        button = self.page.first(f"//button[@name='choice'][@value='{choice}']")
        assert button is not None, f"{choice!r} is not offered on {self.page}"
        return self.submit(follow, choice=choice)

    def carry_on(self, follow=True):
        way = self.page.first("//*[@data-continue]")
        assert way is not None, f"Nothing moves on from {self.page}"
        request = self._submission(way) if way.tag == "form" else self._link(way.get("href"))
        return self.repeat(request, follow)

    def _link(self, address):
        return Request("GET", urljoin(self.page.url, address))

    def _submission(self, form, fields=None):
        url = urljoin(self.page.url, form.get("action", ""))
        values = dict(form.form_values()) | (fields or {})
        if form.method == "GET":
            return Request("GET", urlsplit(url)._replace(query=urlencode(values)).geturl())
        return Request("POST", url, values, cross_site=_site(url) != _site(self.page.url))

    def _automatic_request(self):
        page = self.page
        if page.waits_for_the_user:
            return None
        if page.saml_form is not None:
            return self._submission(page.saml_form)
        if page.refresh:
            delay, address = page.refresh
            time.sleep(min(delay, _LONGEST_REFRESH_SECONDS))
            return self._link(address)
        return None

    def _load_frames(self):
        for source in self.page.tree.xpath("//iframe/@src"):
            request = self._link(source)
            if request.url.startswith(("http:", "https:")):
                # A frame that fails to load leaves its page standing.
                with contextlib.suppress(requests.RequestException):
                    _Frame(self).repeat(request)

    def _navigate(self, request):
        for _ in range(1 + _MAX_REDIRECTS):
            response = self._fetch(request)
            if not response.is_redirect:
                self.page, self._page_request = Page(response), request
                return
            request = _redirected(request, response)
        raise AssertionError(f"More than {_MAX_REDIRECTS} redirects, the last to {request.url}")

    def _fetch(self, request):
        self.history.append(request)
        jar, sent = self._jar_for(request.url), RequestsCookieJar()
        for cookie in jar:
            if not (request.cross_site and _is_same_site_only(cookie)):
                sent.set_cookie(cookie)
        response = exchange(
            request.method,
            request.url,
            ca=self.ca,
            timeout=self.timeout,
            headers={"Accept": "text/html,*/*;q=0.8"},
            data=request.data,
            cookies=sent,
        )
        extract_cookies_to_jar(jar, response.request, response.raw)
        return response

    def _jar_for(self, url):
        return self.cookies


class _Frame(Browser):
    """Neither sends nor keeps cookies, except at the site of the page that holds it."""

    def __init__(self, parent):
        super().__init__(parent.ca, min(parent.timeout, _FRAME_TIMEOUT_SECONDS))
        self._parent, self.history = parent, parent.history

    def _is_first_party(self, url):
        return _site(url) == _site(self._parent.page.url)

    def _jar_for(self, url):
        return self._parent._jar_for(url) if self._is_first_party(url) else RequestsCookieJar()

    def _automatic_request(self):
        policy = self.page.headers.get("X-Frame-Options", "").upper()
        if policy == "DENY" or (policy == "SAMEORIGIN" and not self._is_first_party(self.page.url)):
            return None
        return super()._automatic_request()


def _redirected(request, response):
    url = urljoin(request.url, response.headers["Location"])
    if request.method == "POST" and response.status_code in (307, 308):
        cross_site = request.cross_site or _site(url) != _site(request.url)
        return replace(request, url=url, cross_site=cross_site)
    return Request("GET", url)


def _is_same_site_only(cookie):
    value = cookie.get_nonstandard_attr("SameSite") or cookie.get_nonstandard_attr("samesite")
    return (value or "").lower() in ("lax", "strict")


def _site(url):
    return urlsplit(url).hostname

"""A browser without scripts that honours SameSite and blocks third-party cookies."""

import copy
from urllib.parse import urljoin, urlsplit

import lxml.html
import requests

PASSWORD = "correct horse battery"
_SAML_FORM = "//form[input[@name='SAMLRequest' or @name='SAMLResponse' or @name='SAMLart']]"
_SAML_FORM += " | //form[input[@name='wresult']]"


class Page:
    def __init__(self, response):
        self.url, self.status, self.headers = response.url, response.status_code, response.headers
        self.html = response.content.decode(errors="replace")
        is_html = "html" in self.headers.get("Content-Type", "") and self.html.strip()
        self.tree = lxml.html.document_fromstring(response.content if is_html else "<p></p>")
        self.text = " ".join((self.tree.body.text_content() if is_html else self.html).split())

    @property
    def states(self):
        return {row.get("data-app"): row.get("data-state") for row in self.all("//*[@data-app]")}

    @property
    def asks_for_password(self):
        return bool(self.all("//input[@name='password']"))

    @property
    def asks_to_confirm(self):
        return self.all("//button[@name='choice']/@value") == ["all", "local", "cancel"]

    def all(self, xpath):
        return self.tree.xpath(xpath)


class Browser:
    def __init__(self, ca=True):
        self.http = requests.Session()
        self.http.trust_env, self.http.verify = False, ca
        self.headers = {"Accept": "text/html"}
        self.page = None
        self.history = []

    def copy(self):
        """A browser with these cookies as they are now, which no later response can clear."""
        twin = Browser(self.http.verify)
        twin.http.cookies = copy.deepcopy(self.http.cookies)
        return twin

    def open(self, url, form=None, *, cross_site=False, follow=True):
        """GET the address, or POST the form, and pass through every page that moves on itself."""
        for _ in range(200):
            self.page = page = self._navigate(url, form, cross_site)
            if not follow:
                return page
            for source in page.all("//iframe/@src"):
                _Frame(self, _site(page.url)).open(urljoin(page.url, source))
            is_ours_to_leave = page.states or page.all("//ul[@class='apps']")
            forms = [] if is_ours_to_leave else page.all(_SAML_FORM)
            forms += page.all("//form[@data-role='handover']")
            if refresh := page.all("//meta[@http-equiv='refresh']/@content"):
                url, form = urljoin(page.url, refresh[0].partition("url=")[2]), None
            elif forms:
                url, form = urljoin(page.url, forms[0].action), dict(forms[0].form_values())
                cross_site = _site(url) != _site(page.url)
            else:
                return page
        raise AssertionError("The pages go round in circles.")

    def submit(self, xpath="//form", follow=True, **fields):
        form = self.page.all(xpath)[0]
        url = urljoin(self.page.url, form.action)
        values = dict(form.form_values()) | fields
        return self.open(url, values, cross_site=_site(url) != _site(self.page.url), follow=follow)

    def sign_in(self, username="alice", password=PASSWORD):
        assert self.page.asks_for_password, self.page.text
        return self.submit(username=username, password=password)

    def choose(self, choice, follow=True):
        assert self.page.asks_to_confirm, self.page.text
        return self.submit(choice=choice, follow=follow)

    def carry_on(self):
        (way,) = self.page.all("//*[@data-continue]")
        if way.tag == "form":
            return self.submit("//form[@data-continue]")
        return self.open(urljoin(self.page.url, way.get("href")))

    def signs_in_to(self, *apps, username="alice"):
        for app in apps:
            if self.open(app.protected_url).asks_for_password:
                self.sign_in(username)
            assert app.is_signed_in(self), self.page.text
        return self.copy()

    def signs_out_at(self, idp, follow=True):
        self.open(f"{idp.url}/idp/logout")
        return self.choose("all", follow)

    def _navigate(self, url, form, cross_site):
        for _ in range(20):  # Chromium's limit
            assert _site(url).startswith(("127.", "localhost")), f"{url} is not on loopback"
            self.history.append((url, form))
            response = self._send(url, form, cross_site and form is not None)
            if not response.is_redirect:
                return Page(response)
            url, form = urljoin(url, response.headers["Location"]), None
        raise AssertionError("Too many redirects.")

    def _send(self, url, form, is_cross_site_post):
        jar = requests.cookies.RequestsCookieJar()
        for cookie in self.http.cookies:
            same_site = (cookie.get_nonstandard_attr("SameSite") or "None").lower()
            if not is_cross_site_post or same_site == "none":
                jar.set_cookie(cookie)
        method = "GET" if form is None else "POST"
        prepared = requests.Request(method, url, self.headers, data=form, cookies=jar).prepare()
        return self.http.send(prepared, allow_redirects=False, timeout=30)


class _Frame(Browser):
    def __init__(self, parent, top_site):
        super().__init__(parent.http.verify)
        self._parent, self._top_site = parent, top_site

    def _send(self, url, form, is_cross_site_post):
        owner = self._parent if _site(url) == self._top_site else Browser(self.http.verify)
        return Browser._send(owner, url, form, is_cross_site_post)

    def open(self, url, *args, **kwargs):
        try:
            return super().open(url, *args, **kwargs)
        except requests.ConnectionError:  # A frame fails quietly.
            return None


def _site(url):
    return urlsplit(url).hostname or ""


def attempt(idp, name, password=PASSWORD, address="192.0.2.1", browser=None):
    """The page that a password leads to. The address counts if the deployment trusts a proxy."""
    browser = browser or Browser()
    browser.headers["X-Forwarded-For"] = address
    browser.open(f"{idp.url}/idp/login")
    return browser.sign_in(name, password).text

"""Users and SPs that cost little to run, and that check every answer."""

import base64
import html
import http.client
import re
import socket
import threading
import time
import zlib
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from cryptography import x509
from lxml import etree

from tests.kit import saml_messages
from tests.kit import saml_wire as wire
from tests.kit.browser import PASSWORD
from tests.kit.saml_messages import element, message, status
from tests.kit.saml_wire import BINDINGS, one

_connections = threading.local()


class Sp:
    """The user's client plays its part. Its port only accepts, for an IdP that probes."""

    def __init__(self, number, slo=("redirect",), port=None):
        if port is None:
            listener = socket.create_server(("127.0.4.1", 0), backlog=1024)
            threading.Thread(target=_accept_all, args=[listener], daemon=True).start()
            port = listener.getsockname()[1]
        self.url = f"http://127.0.4.1:{port}/sp{number}"
        self.id, self.key = self.url, wire.key("app")
        looks = {"display_name": f"App {number}", "older_keys": (), "can_decrypt": False}
        looks |= {"slo": slo, "slo_path": "/slo", "response_path": None, "name_id_formats": ()}
        looks |= {"signs_authn_requests": False, "valid_until": None}
        self.metadata = saml_messages.metadata(SimpleNamespace(**vars(self), **looks))


class Idp:
    def __init__(self, contender):
        root = etree.fromstring(contender.metadata)
        self.url, self.login_url = contender.url, contender.login_url
        self.sso, self.slo = (
            one(root, f"//md:Single{name}Service[@Binding='{BINDINGS['redirect']}']/@Location")
            for name in ("SignOn", "Logout")
        )
        der = base64.b64decode(
            one(root, "//md:KeyDescriptor[@use='signing']//ds:X509Certificate/text()")
        )
        self.certificate = x509.load_der_x509_certificate(der)


class User:
    """A browser that runs no scripts, and has each page's static files in its cache."""

    def __init__(self, idp, name):
        self.idp, self.name, self.cookies = idp, name, {}
        self.responses, self.sign_ins, self.waited = {}, {}, 0.0

    def open_form(self):
        self.form_url, page = self.follow(self.idp.login_url)
        self.form = _fields(page)

    def give_password(self):
        form = self.form | {"username": self.name, "password": PASSWORD}
        code, _, _ = self.send(self.form_url, form)
        assert code in (302, 303), code

    def single_sign_on(self, sp):
        xml = message("AuthnRequest", sp.id, time.time(), Destination=self.idp.sso)
        _, page = self.follow(
            f"{self.idp.sso}?{wire.redirect_query('SAMLRequest', xml, None, None)}"
        )
        self.responses[sp] = xml, page

    def check_sign_ins(self):
        for sp, (request, page) in self.responses.items():
            response = etree.fromstring(base64.b64decode(_fields(page)["SAMLResponse"]))
            assertion = one(response, "a:Assertion")
            wire.verify(assertion, self.idp.certificate)
            assert f'ID="{response.get("InResponseTo")}"' in request
            assert one(assertion, ".//a:Audience/text()") == sp.id
            assert self.name in assertion.xpath(".//*/text()")
            name_id = one(assertion, "a:Subject/a:NameID")
            subject = element("saml:NameID", name_id.text, **name_id.attrib)
            self.sign_ins[sp] = subject, one(assertion, "a:AuthnStatement/@SessionIndex")

    def log_out(self):
        """From the first app. Each of the others that the browser is sent to answers Success."""
        first, *others = self.sign_ins
        subject, index = self.sign_ins[first]
        content = subject + element("samlp:SessionIndex", index)
        request = message("LogoutRequest", first.id, time.time(), content, Destination=self.idp.slo)
        url, self.told = self._to_idp("SAMLRequest", request, None, first), []
        for _ in range(len(others) + 1):
            url, _ = self.follow(url)
            sp = next(each for each in self.sign_ins if url.startswith(f"{each.url}/slo?"))
            query = dict(parse_qsl(urlsplit(url).query))
            wire.verify_query(
                urlsplit(url).query, base64.b64decode(query["Signature"]), self.idp.certificate
            )
            packed = query.get("SAMLRequest") or query["SAMLResponse"]
            xml = etree.fromstring(zlib.decompress(base64.b64decode(packed), -15))
            if "SAMLResponse" in query:
                assert sp is first
                assert f'ID="{xml.get("InResponseTo")}"' in request
                assert xml.xpath(".//@Value") == [f"{wire.STATUS}Success"]
                return
            assert one(xml, "p:SessionIndex/text()") == self.sign_ins[sp][1]
            self.told.append(sp)
            about = {"Destination": self.idp.slo, "InResponseTo": xml.get("ID")}
            answer = message("LogoutResponse", sp.id, time.time(), status(), **about)
            url = self._to_idp("SAMLResponse", answer, query.get("RelayState"), sp)
        raise AssertionError("The logout never came back to the app that began it.")

    def check_signed_out(self, old_cookies):
        self.cookies = old_cookies
        self.single_sign_on(sp := next(iter(self.sign_ins)))
        assert 'name="password"' in self.responses[sp][1]

    def follow(self, url):
        """To a page of the IdP's that goes nowhere by itself, or to an address elsewhere."""
        for _ in range(20):
            if not url.startswith(self.idp.url):
                return url, ""
            code, location, page = self.send(url)
            assert code < 400, page
            refresh = re.search(r'http-equiv="refresh" content="0; url=([^"]+)', page)
            if not (location or refresh):
                return url, page
            url = urljoin(url, location or html.unescape(refresh[1]))
        raise AssertionError("The pages go round in circles.")

    def send(self, url, form=None):
        parts = urlsplit(url)
        headers = {"Cookie": "; ".join(map("=".join, self.cookies.items()))}
        headers |= {"Accept-Language": "en-GB,en;q=0.9", "Accept": "text/html"}
        if form:
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        arguments = (
            "POST" if form else "GET",
            f"{parts.path}?{parts.query}",
            form and urlencode(form),
        )
        connection = vars(_connections).setdefault(
            parts.netloc, http.client.HTTPConnection(parts.netloc)
        )
        started = time.perf_counter()
        try:
            connection.request(*arguments, headers)
            response = connection.getresponse()
        except ConnectionError:  # The server has closed a connection that was idle.
            connection.close()
            connection.request(*arguments, headers)
            response = connection.getresponse()
        page = response.read().decode()
        self.waited += time.perf_counter() - started
        for cookie in response.headers.get_all("Set-Cookie", []):
            name, _, value = cookie.partition(";")[0].partition("=")
            self.cookies[name] = value
        return response.status, response.headers["Location"], page

    def _to_idp(self, carrier, xml, relay_state, sp):
        return f"{self.idp.slo}?{wire.redirect_query(carrier, xml, relay_state, sp.key)}"


def _fields(page):
    found = re.findall(r'<input type="hidden" name="(\w+)" value="([^"]*)"', page)
    return {name: html.unescape(value) for name, value in found}


def _accept_all(listener):
    while True:
        listener.accept()[0].close()

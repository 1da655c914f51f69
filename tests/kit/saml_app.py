"""A small real service provider. It checks all that it gets, and can misbehave on demand."""

import base64
import contextlib
import hashlib
import secrets
import threading
import time
import traceback
import zlib
from dataclasses import dataclass, field
from types import SimpleNamespace
from urllib.parse import urlencode
from xml.sax.saxutils import escape

import requests
from cryptography import x509
from cryptography.exceptions import InvalidSignature
from lxml import etree
from werkzeug import Request, Response
from werkzeug.utils import redirect

from tests.kit import saml_messages
from tests.kit import saml_wire as wire
from tests.kit.saml_messages import element, message, status
from tests.kit.saml_wire import BINDINGS, NS, one
from tests.kit.servers import Server


@dataclass(eq=False)
class SamlApp:
    name: str
    host: str
    idp_metadata: bytes
    clock: object = time.time

    # What its metadata says.
    slo: tuple = ("redirect",)
    slo_path: str = "/slo"
    response_path: str | None = None
    display_name: str = ""
    key: wire.Key = field(default_factory=lambda: wire.key("app"))
    older_keys: tuple = ()
    can_decrypt: bool = True
    name_id_formats: tuple = ()
    signs_authn_requests: bool = False
    valid_until: str | None = None

    # How it behaves.
    needs_cookie: bool = True  # Without it, like SimpleSAMLphp, it says Success and ends nothing.
    waits_for_answer: bool = False  # When it asks for a logout, before it ends its own session.
    answers_by: str | None = None
    answer_status: tuple | None = None
    answer_key: object = "own"
    headers: dict = field(default_factory=dict)
    fault: str | None = None  # "hang" or "error"
    delay: float = 0  # Seconds that it takes over each LogoutRequest.
    # An HTTP status for a logout visit that has its cookie, and for one that has not.
    status_with_cookie: int | None = None
    status_without_cookie: int | None = None
    soap_fault: str | None = None  # those, or "html", "redirect", "huge", "drip"
    before_logout: object = None

    def __post_init__(self):
        self.server = Server(self.host)
        self.url = self.server.url
        self.id = f"{self.url}/{self.name}"
        self.protected_url = f"{self.url}/protected"
        self.display_name = self.display_name or self.name.title()
        self.sessions, self.problems, self.paths = {}, [], []
        self.responses, self.logout_requests, self.logout_responses = [], [], []
        self.rehearsals = []  # The requests that name a sign-in which it never had.
        self._parked, self._closing = {}, threading.Event()
        self._idp = etree.fromstring(self.idp_metadata)
        self.comes_back()

    # ---- What tests see and do ----

    def metadata(self):
        return saml_messages.metadata(self)

    def is_signed_in(self, browser):
        """Whether this browser's cookie opens a session. Asked over HTTP, if the app can answer."""
        if self.fault or not self.server.is_running:
            return browser.http.cookies.get(f"sid{self.server.port}") in self.sessions
        return browser.copy().open(f"{self.url}/whoami").status == 200

    def reads(self, idp_metadata):
        self._idp = etree.fromstring(idp_metadata)

    def goes_offline(self):
        self.server.stop()

    def comes_back(self):
        self.server.start(Request.application(self._serve))

    def close(self):
        self._closing.set()
        self.server.stop()

    def logout_url(self, binding="redirect"):
        return f"{self.url}/logout?binding={binding}"

    def idp_url(self, service, binding="redirect"):
        return one(self._idp, f"//md:{service}[@Binding='{BINDINGS[binding]}']/@Location")

    def idp_certificate(self, use="signing"):
        return self._idp_certificates(use)[0]

    def _idp_certificates(self, use):
        path = f"//md:KeyDescriptor[@use='{use}']//ds:X509Certificate/text()"
        texts = self._idp.xpath(path, namespaces=NS)
        return [x509.load_der_x509_certificate(base64.b64decode(text)) for text in texts]

    def _verify(self, verify, *signed):
        *others, last = self._idp_certificates("signing")
        for certificate in others:
            with contextlib.suppress(InvalidSignature):
                return verify(*signed, certificate)
        return verify(*signed, last)

    def authn_request(self, content="", **attributes):
        defaults = {"Destination": self.idp_url("SingleSignOnService")}
        return message("AuthnRequest", self.id, self.clock(), content, **defaults | attributes)

    def logout_request(
        self, sign_in=None, *, by="redirect", issuer=None, name_id=None, qualifiers=None,
        indexes=None, encrypted=False, asynchronous=False, **attributes,
    ):  # fmt: skip
        sign_in = sign_in or self.responses[-1]
        qualifiers = sign_in.qualifiers if qualifiers is None else qualifiers
        subject = element("saml:NameID", name_id or escape(sign_in.name_id), **qualifiers)
        if encrypted:
            certificate = self.idp_certificate(
                encrypted if encrypted == "signing" else "encryption"
            )
            subject = element("saml:EncryptedID", wire.encrypt(subject, certificate))
        extension = element("Asynchronous", xmlns=f"{NS['p']}:ext:async-slo")
        indexes = [sign_in.session_index] if indexes is None else indexes
        content = (
            (element("samlp:Extensions", extension) if asynchronous else "")
            + subject
            + "".join(element("samlp:SessionIndex", index) for index in indexes)
        )
        destination = self.idp_url("SingleLogoutService", by.removesuffix("-post"))
        issuer = self.id if issuer is None else issuer
        attributes = {"Destination": destination} | attributes
        return message("LogoutRequest", issuer, self.clock(), content, **attributes)

    def trip(self, xml, binding="redirect", relay_state=None, key="own", to=None, **options):
        """The address, and the form if any, by which a browser takes a message to the IdP."""
        key = self.key if key == "own" else key
        service = "SingleSignOnService" if "AuthnRequest" in xml else "SingleLogoutService"
        url = to or self.idp_url(service)
        carrier = "SAMLResponse" if "LogoutResponse" in xml else "SAMLRequest"
        if binding == "redirect":
            return f"{url}?{wire.redirect_query(carrier, xml, relay_state, key, **options)}", None
        xml = wire.sign(xml, key, **options) if key else xml
        form = {} if relay_state is None else {"RelayState": relay_state}
        if binding == "post":
            return url, form | {carrier: base64.encodebytes(xml.encode()).decode()}
        source = hashlib.sha1(self.id.encode()).digest()
        form["SAMLart"] = artifact = wire.b64(b"\0\4\0\1" + source + secrets.token_bytes(20))
        self._parked[artifact] = xml, key
        return (url, form) if binding == "artifact-post" else (f"{url}?{urlencode(form)}", None)

    def send(self, browser, xml, binding="redirect", **options):
        return browser.open(*self.trip(xml, binding, **options), cross_site=True)

    def send_soap(self, xml, key="own", service="SingleLogoutService"):
        key = self.key if key == "own" else key
        body = wire.envelope(wire.sign(xml, key) if key else xml)
        answer = _http().post(self.idp_url(service, "soap"), body, timeout=30)
        content = one(etree.fromstring(answer.content), "s:Body/*")
        if answer.status_code == 200:
            self._check(content)
        if etree.QName(content).localname == "LogoutResponse":
            self.logout_responses.append(_facts(content, binding="soap"))
        return answer.status_code, content

    def resolve(self, artifact, key="own"):
        xml = message("ArtifactResolve", self.id, self.clock(), element("samlp:Artifact", artifact))
        code, response = self.send_soap(xml, key, "ArtifactResolutionService")
        return code, one(response, "p:Status/following-sibling::*")

    # ---- Serving ----

    def _serve(self, request):
        self.paths.append(request.path)
        fault = self.fault or (self.soap_fault if request.path == "/soap" else None)
        routes = {"/acs": self._acs, "/soap": self._soap, "/logout": self._logout}
        routes |= {"/slo": self._slo, "/answers": self._slo, "/bye": self._bye}
        try:
            response = self._misbehave(fault) or routes.get(request.path, self._page)(request)
        except Exception:
            self.problems.append(traceback.format_exc())
            response = Response(self.problems[-1], 500)
        response.headers.extend(self.headers)
        return response

    def _misbehave(self, fault):
        def drip():
            for _ in range(100):
                self._closing.wait(0.3)
                yield b" "

        if fault == "hang":
            self._closing.wait(40)
        return {
            None: lambda: None,
            "html": lambda: Response("<p>Down for maintenance<br>", mimetype="text/html"),
            "redirect": lambda: redirect(f"{self.url}/elsewhere", 307),
            "huge": lambda: Response(b" " * 5_000_000),
            "drip": lambda: Response(drip()),
        }.get(fault, lambda: Response("<p>Internal error", 500, mimetype="text/html"))()

    def _session_id(self, request):
        return request.cookies.get(f"sid{self.server.port}")

    def _page(self, request):
        signed_in = self._session_id(request) in self.sessions
        if request.path == "/protected" and not signed_in:
            return _to_browser(*self.trip(self.authn_request()))
        text = f"<title>{self.name}</title><p>{self.name}: signed {'in' if signed_in else 'out'}"
        code = 401 if request.path == "/whoami" and not signed_in else 200
        return Response(f'{text} <a href="/logout">Sign out</a>', code, mimetype="text/html")

    def _acs(self, request):
        response, binding = self._receive(request)
        facts = _facts(response, binding=binding, relay_state=request.values.get("RelayState"))
        self.responses.append(facts)
        if facts.status != "Success":
            self._check(response)
            return Response(f"Declined: {facts.substatus}", 403)
        hidden = one(response, "a:EncryptedAssertion")
        assertion = (
            one(response, "a:Assertion") if hidden is None else wire.decrypt(hidden, self.key)
        )
        self._check(assertion)
        assert one(assertion, ".//a:Audience/text()") == self.id
        confirmation = one(assertion, ".//a:SubjectConfirmationData")
        assert confirmation.get("Recipient") == request.base_url
        assert confirmation.get("InResponseTo") == facts.in_response_to
        assert confirmation.get("NotOnOrAfter") > wire.iso(self.clock())
        vars(facts).update(
            _subject(one(assertion, "a:Subject/a:NameID")),
            assertion=assertion,
            session_index=one(assertion, "a:AuthnStatement/@SessionIndex"),
            attributes={
                each.get("Name"): [value.text for value in each]
                for each in assertion.iterfind(".//a:Attribute", NS)
            },
        )
        session_id = secrets.token_hex(16)
        self.sessions[session_id] = facts
        answer = redirect("/protected", 303)
        answer.set_cookie(f"sid{self.server.port}", session_id, samesite="Lax", httponly=True)
        return answer

    def _logout(self, request):
        binding = request.args.get("binding", "redirect")
        if not (sign_in := self.sessions.get(self._session_id(request))):
            return redirect("/", 303)
        if not self.waits_for_answer:
            self.sessions.pop(self._session_id(request), None)
        xml = self.logout_request(sign_in, by=binding, asynchronous="async" in request.args)
        if binding == "soap":
            self.send_soap(xml)
            return redirect("/", 303)
        return _to_browser(*self.trip(xml, binding))

    def _bye(self, request):
        """A logout page of its own, which knows nothing of SAML."""
        self.sessions.pop(self._session_id(request), None)
        return redirect(request.args.get("then", "/"), 303)

    def _slo(self, request):
        received, binding = self._receive(request)
        relay_state = request.values.get("RelayState")
        if binding != "redirect":
            self._check(received)
        if etree.QName(received).localname == "LogoutResponse":
            facts = _facts(received, binding=binding, relay_state=relay_state, path=request.path)
            if self.waits_for_answer:
                self.sessions.pop(self._session_id(request), None)
            self.logout_responses.append(facts)
            return redirect("/", 303)
        has_cookie = self._session_id(request) is not None
        if code := self.status_with_cookie if has_cookie else self.status_without_cookie:
            return Response("<p>Error", code, mimetype="text/html")
        xml = self._end(
            received, binding, has_cookie, Destination=self.idp_url("SingleLogoutService")
        )
        return _to_browser(
            *self.trip(xml, self.answers_by or binding, relay_state, self.answer_key)
        )

    def _soap(self, request):
        assert request.mimetype == "text/xml"
        received = one(etree.fromstring(request.get_data()), "s:Body/*")
        self._check(received)
        if etree.QName(received).localname == "ArtifactResolve":
            held, key = self._parked.pop(one(received, "p:Artifact/text()"), ("", self.key))
            reply_to = {"InResponseTo": received.get("ID")}
            xml = message("ArtifactResponse", self.id, self.clock(), status() + held, **reply_to)
        else:
            xml = self._end(received, "soap", has_cookie=False)
            key = self.key if self.answer_key == "own" else self.answer_key
        return Response(wire.envelope(wire.sign(xml, key) if key else xml), mimetype="text/xml")

    def _end(self, received, binding, has_cookie, **attributes):
        self._closing.wait(self.delay)
        hidden = one(received, "a:EncryptedID")
        subject = _subject(
            one(received, "a:NameID") if hidden is None else wire.decrypt(hidden, self.key)
        )
        indexes = received.xpath("p:SessionIndex/text()", namespaces=NS)
        known = {vars(response).get("session_index") for response in self.responses}
        is_rehearsal = binding != "soap" and known.isdisjoint(indexes)
        if self.before_logout and not is_rehearsal:
            self.before_logout()
        (self.rehearsals if is_rehearsal else self.logout_requests).append(
            _facts(received, binding=binding, had_cookie=has_cookie, indexes=indexes, **subject)
        )
        verdict = self.answer_status or ("Success",)
        if not self.answer_status and (binding == "soap" or has_cookie or not self.needs_cookie):
            named = [
                session_id
                for session_id, held in list(self.sessions.items())
                if held.session_index in indexes
                and (held.name_id, held.qualifiers) == (subject["name_id"], subject["qualifiers"])
            ]
            for session_id in named:
                self.sessions.pop(session_id, None)
            verdict = verdict if named else ("Responder", "RequestDenied")
        attributes["InResponseTo"] = received.get("ID")
        return message("LogoutResponse", self.id, self.clock(), status(*verdict), **attributes)

    def _receive(self, request):
        values, by_post = request.values, request.method == "POST"
        encoded = base64.b64decode(values.get("SAMLRequest") or values.get("SAMLResponse", ""))
        if "SAMLart" in values:
            artifact = base64.b64decode(values["SAMLart"])
            source = hashlib.sha1(self._idp.get("entityID").encode()).digest()
            assert (artifact[:24], len(artifact)) == (b"\0\4\0\0" + source, 44)
            received = self.resolve(values["SAMLart"])[1]
            binding = "artifact-post" if by_post else "artifact"
        elif by_post:
            received, binding = etree.fromstring(encoded), "post"
        else:
            received, binding = etree.fromstring(zlib.decompress(encoded, -15)), "redirect"
            signature = base64.b64decode(values["Signature"])
            self._verify(wire.verify_query, request.query_string.decode(), signature)
            assert one(received, "ds:Signature") is None
        wire.validate(received)
        own = self.slo_path if request.path == "/slo" else request.path
        assert received.get("Destination") == self.url + own
        assert request.full_path.startswith(own)
        if one(received, "ds:Signature") is not None:
            self._check(received)
        return received, binding

    def _check(self, signed):
        wire.validate(signed)
        self._verify(wire.verify, signed)
        assert one(signed, "a:Issuer/text()") == self._idp.get("entityID")


def _facts(xml, **more):
    codes = [code.rpartition(":")[2] for code in xml.xpath("p:Status//@Value", namespaces=NS)]
    status_, substatus = [*codes, None, None][:2]
    reply_to = xml.get("InResponseTo")
    return SimpleNamespace(
        xml=xml, status=status_, substatus=substatus, in_response_to=reply_to, **more
    )


def _subject(name_id):
    return {"name_id": name_id.text, "qualifiers": dict(name_id.attrib)}


def _to_browser(url, form):
    if form is None:
        return redirect(url, 303)
    fields = "".join(element("input", type="hidden", name=k, value=v) for k, v in form.items())
    page = element("form", fields + "<button>Go</button>", method="post", action=url)
    return Response(f"{page}<script>document.forms[0].submit()</script>", mimetype="text/html")


def _http():
    session = requests.Session()
    session.trust_env = False
    return session

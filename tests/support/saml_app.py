"""A small, real SAML service provider that shares no code with the IdP that it judges."""

import contextlib
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

from tests.support import saml_bindings, saml_messages
from tests.support.keys import KeyPair, key_pair
from tests.support.saml_inbox import Arrival, Inbox
from tests.support.saml_metadata import IdpMetadata, describe
from tests.support.saml_records import StatusResponse
from tests.support.saml_routes import Routes
from tests.support.saml_signatures import sign_xml
from tests.support.saml_xml import find, new_id
from tests.support.server import Server


@dataclass(frozen=True)
class SoapReply:
    http_status: int
    text: str
    fault: str | None = None
    response: StatusResponse | None = None


@dataclass(eq=False, repr=False)
class SamlApp:
    """Serves from the moment it is made. Any keyword option can be changed while it runs."""

    name: str
    host: str = "127.0.0.2"
    _: KW_ONLY
    clock: Callable[[], float] = time.time
    ca: str | Path | None = None  # For an IdP that serves https.
    key: KeyPair | None = None

    # What its metadata says.
    slo: Sequence[str] = ("redirect",)
    slo_query: str = ""
    response_location: bool = False
    spare_certificate: bool = False
    encryption_key: bool = False
    name_id_formats: Sequence[str] = ()
    authn_requests_signed: bool = True
    valid_until: float | str | None = None
    display_name: str | None = None

    # How it behaves.
    acs: str = "post"  # The binding by which /protected asks to be answered.
    answer_by: str | None = None
    needs_cookie: bool = False
    headers: dict = field(default_factory=dict)

    # How it fails.
    fault: str | None = None
    soap_fault: str | None = None
    delay: float = 0
    answer_status: str | None = None  # With any but Success, the session is kept.
    answer_signature: str = "valid"  # Or "unsigned", or "wrong-key".

    def __post_init__(self):
        self.key = self.key or key_pair(self.name)
        self.server = Server(self.host)
        self.url = self.server.url
        self.entity_id = f"{self.url}/{self.name}"
        self.protected_url = f"{self.url}/protected"
        self.artifact_resolution_url = f"{self.url}/artifact"
        self.idp = None
        self.responses, self.logout_requests, self.logout_responses = [], [], []
        self.problems, self.visits = [], []
        self.sessions, self.sent_ids, self._artifacts = {}, set(), {}
        self._inbox = Inbox(self)
        self._routes = Routes(self, self._inbox)
        self.server.start(self._routes)

    def __repr__(self):
        return f"<SamlApp {self.entity_id}>"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.server.close()
        self._routes.closing.set()

    def goes_offline(self):
        self.server.stop()

    def comes_back(self):
        self.server.start()

    def metadata(self):
        return describe(self)

    def trust(self, idp_metadata):
        self.idp = IdpMetadata(idp_metadata)

    def is_signed_in(self, browser):
        page = browser.copy().open(f"{self.url}/whoami")
        assert page.status in (200, 401), page
        return page.status == 200

    @property
    def decryption_key(self):
        return key_pair(f"{self.name} encryption")

    def acs_url(self, binding="post"):
        return f"{self.url}/acs/{binding}"

    def slo_url(self, binding="redirect"):
        return f"{self.url}/slo/{binding}" + (f"?{self.slo_query}" if self.slo_query else "")

    def slo_response_url(self, binding="redirect"):
        return f"{self.url}/slo-response/{binding}"

    def logout_url(self, binding="redirect", asynchronous=False):
        return f"{self.url}/logout?binding={binding}&asynchronous={int(asynchronous)}"

    # Building messages. `parts` are the keywords of the same function in saml_messages.

    def authn_request(self, **parts):
        return saml_messages.authn_request(**self._header(self.idp.sso_url()) | parts)

    def logout_request(self, sign_in=None, *, binding="redirect", encrypted=False, **parts):
        """Names the session of `sign_in`, or the latest. `binding` selects the Destination."""
        defaults = self._header(self.idp.slo_url(binding))
        successes = (response for response in reversed(self.responses) if response.name_id)
        if sign_in := sign_in or next(successes, None):
            defaults |= {
                "name_id": sign_in.name_id.value,
                "name_id_format": sign_in.name_id.format,
                "name_qualifier": sign_in.name_id.name_qualifier,
                "sp_name_qualifier": sign_in.name_id.sp_name_qualifier,
                "indexes": [sign_in.session_index],
            }
        if encrypted:
            defaults["encrypt_for"] = self.idp.encryption_certificates[0]
        return saml_messages.logout_request(**defaults | parts)

    def logout_response(self, **parts):
        return saml_messages.logout_response(**self._header(self.idp.slo_response_url()) | parts)

    def artifact_response(self, artifact, in_response_to):
        """Gives up the message, once. The signature on the wrapper is what vouches for it."""
        message, key, algorithm = self._artifacts.pop(artifact, (None, self.key, None))
        xml = saml_messages.artifact_response(
            in_response_to=in_response_to, message=message, **self._header()
        )
        return sign_xml(xml, key, algorithm) if key else xml

    def sign(self, xml, key=None, algorithm=None):
        return sign_xml(xml, key or self.key, algorithm)

    def _header(self, destination=None):
        return {
            "id": new_id(),
            "issuer": self.entity_id,
            "issue_instant": self.clock(),
            "destination": destination,
        }

    # Sending messages.

    def send(self, browser, xml, binding="redirect", *, follow=True, **how):
        """Have the browser carry the message to the IdP. `how` is as for `handover`."""
        return self.handover(xml, binding, **how).carry(browser, follow)

    def handover(
        self,
        xml,
        binding="redirect",
        relay_state=None,
        signed=True,
        key=None,
        algorithm=None,
        lower_case_escapes=False,
        url=None,
    ):
        """To send XML that is already signed, or is not well-formed, by POST: signed=False."""
        self._note_id(xml)
        url = url or self._idp_url_for(xml, binding)
        key = (key or self.key) if signed else None
        match binding:
            case "redirect":
                return saml_bindings.by_redirect(
                    url, xml, relay_state, key, algorithm, lower_case_escapes
                )
            case "post":
                xml = sign_xml(xml, key, algorithm) if key else xml
                return saml_bindings.by_post(url, xml, relay_state)
            case "artifact" | "artifact-post":
                artifact = saml_bindings.new_artifact(self.entity_id)
                self._artifacts[artifact] = xml, key, algorithm
                in_form = binding == "artifact-post"
                return saml_bindings.by_artifact(url, artifact, relay_state, in_form)
        raise ValueError(f"{binding!r} is not a front-channel binding.")

    def send_soap(self, xml, signed=True, key=None, algorithm=None):
        """Call the IdP's SOAP logout endpoint. Build the request with binding="soap"."""
        reply = self._call(self.idp.slo_url("soap"), xml, signed, key, algorithm)
        with self._noting_problems():
            arrival = _soap_arrival(reply)
            if arrival is None:
                return SoapReply(reply.status_code, reply.text)
            if arrival.kind == "Fault":
                fault = find(arrival.message, "faultstring/text()")
                return SoapReply(reply.status_code, reply.text, fault=fault)
            response = self._inbox.logout_response(arrival)
        self.logout_responses.append(response)
        return SoapReply(reply.status_code, reply.text, response=response)

    def resolve(self, artifact, signed=True, key=None):
        """The XML that the IdP gives for the artifact, or None if it refuses or gives nothing."""
        index = saml_bindings.endpoint_index(artifact, self.idp.entity_id)
        url = self.idp.artifact_resolution_url(index)
        xml = saml_messages.artifact_resolve(artifact=artifact, **self._header(url))
        reply = self._call(url, xml, signed, key)
        with self._noting_problems():
            arrival = _soap_arrival(reply)
            if arrival is None or arrival.kind == "Fault":
                return None
            return self._inbox.artifact_response(arrival)

    def _call(self, url, xml, signed, key, algorithm=None):
        self._note_id(xml)
        xml = self.sign(xml, key, algorithm) if signed else xml
        return saml_bindings.by_soap(url, xml, self.ca)

    def _note_id(self, xml):
        self.sent_ids.update(re.findall(r'\sID="([^"]*)"', xml))

    def _idp_url_for(self, xml, binding):
        if "AuthnRequest" in xml:
            return self.idp.sso_url(binding)
        if "LogoutResponse" in xml:
            return self.idp.slo_response_url(binding)
        return self.idp.slo_url(binding)

    @contextlib.contextmanager
    def _noting_problems(self):
        try:
            yield
        except Exception as error:
            self.problems.append(f"{self.name}: SOAP reply: {error!r}")
            raise


def _soap_arrival(reply):
    """None if the IdP refused the call in plain HTTP, or had nothing to say."""
    is_xml = "xml" in reply.headers.get("Content-Type", "")
    if not reply.content or (not reply.ok and not is_xml):
        return None
    return Arrival(saml_bindings.open_envelope(reply.content), "soap")

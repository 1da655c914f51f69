"""The routes and the decorator that `ServiceProvider` adds to an application."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from flask import Blueprint, Flask, Response, redirect, render_template_string, request
from flask.typing import ResponseReturnValue
from saml2 import samlp

from idp import urls
from idp.clock import HOUR, MINUTE
from idp.errors import Problem, Refusal
from idp.keys import KeyPair
from idp.saml.wire import inbound, messages, publishing, soap
from idp.saml.wire.inbound import Parameters, Received
from idp.saml.wire.messages import LogoutRequest, Verdict
from idp.saml.wire.metadata import Endpoint, Party
from idp.saml.wire.names import METADATA_TYPE, Binding
from idp.sp.assertions import Identity, identity_in
from idp.sp.memory import Expiring
from idp.sp.messenger import Messenger
from idp.tokens import digest, new_token, same

SESSION_LIFETIME = 12 * HOUR
SIGN_IN_LIFETIME = HOUR
# Core §3.7.3.1: an assertion that a logout has overtaken must not start a session.
LOGOUT_MEMORY = 10 * MINUTE

_FORM = """<!doctype html><html lang="en"><meta charset="utf-8"><title>One moment</title>
<form method="post" action="{{ visit.url }}" data-continue>
{% for name, value in visit.form.items() %}
<input type="hidden" name="{{ name }}" value="{{ value }}">
{% endfor %}<noscript><button>Continue</button></noscript></form>
<script>document.forms[0].submit()</script></html>"""


@dataclass(frozen=True)
class _SignIn:
    browser: str
    return_to: str


class ServiceProvider:
    """Signs users in with a SAML 2.0 identity provider, and takes part in its Single Logout.

    Sessions are kept in this process's memory, so run one process, with threads.
    """

    def __init__(
        self,
        app: Flask | None = None,
        *,
        base_url: str,
        idp_metadata: bytes,
        key: bytes,
        certificate: bytes,
        name: str = "",
        binding: Literal["redirect", "post", "artifact"] = "redirect",
        soap_logout: bool = True,
    ) -> None:
        if not urls.is_secure(base_url):
            raise Problem("base_url must be https, or http on loopback.")
        self._base_url = base_url.rstrip("/")
        self.entity_id = self._url("metadata")
        self._keys = KeyPair.from_pem(key, certificate)
        self._name = name or urls.host_and_port(base_url)[0]
        self._binding = Binding[binding.upper()]
        self._soap_logout = soap_logout
        self._messenger = Messenger(self.entity_id, self._keys, idp_metadata)
        # Cookies ignore ports, so two applications on one host need different names.
        self._cookie = f"sp_{digest(self.entity_id)[:8]}"
        self._sessions: Expiring[Identity] = Expiring(SESSION_LIFETIME)
        self._asked: Expiring[_SignIn] = Expiring(SIGN_IN_LIFETIME)
        self._answered: Expiring[tuple[_SignIn, Identity]] = Expiring(MINUTE)
        self._logouts: Expiring[LogoutRequest] = Expiring(LOGOUT_MEMORY)
        if app is not None:
            self.init_app(app)

    def init_app(self, app: Flask) -> None:
        routes = Blueprint("idp_sp", __name__, url_prefix="/saml")
        routes.get("/metadata")(self._serve_metadata)
        routes.route("/acs", methods=["GET", "POST"])(self._consume)
        routes.get("/welcome")(self._welcome)
        routes.get("/logout")(self._begin_logout)
        routes.route("/slo", methods=["GET", "POST"])(self._single_logout)
        routes.post("/soap")(self._by_soap)
        routes.register_error_handler(Refusal, _refused)
        app.register_blueprint(routes)

    @property
    def metadata(self) -> bytes:
        by_soap = Endpoint(Binding.SOAP, self._url("soap"))
        party = Party(
            entity_id=self.entity_id,
            name=self._name,
            signing_certificates=(self._keys.certificate_base64,),
            signs_authn_requests=True,
            sign_in=(Endpoint(self._response_binding, self._url("acs"), index=0),),
            logout=(Endpoint(self._binding, self._url("slo")), *[by_soap] * self._soap_logout),
            artifact_resolution=(Endpoint(Binding.SOAP, by_soap.location, index=0),),
        )
        return publishing.describe(party, "SPSSODescriptor")

    @property
    def user(self) -> Identity | None:
        """Who is signed in, in the current request."""
        identity = self._sessions.get(request.cookies.get(self._cookie, ""))
        if identity and identity.expires_at and time.time() >= identity.expires_at:
            return None
        return identity

    @property
    def logout_url(self) -> str:
        """A link that signs the current user out everywhere. No other site can guess it."""
        return urls.with_query(self._url("logout"), {"token": self._logout_token()})

    def login_required(self, view: Callable[..., ResponseReturnValue]) -> Callable[..., Any]:
        @functools.wraps(view)
        def guarded(*args: Any, **kwargs: Any) -> ResponseReturnValue:
            return view(*args, **kwargs) if self.user else self._begin_sign_in()

        return guarded

    def _serve_metadata(self) -> Response:
        return Response(self.metadata, mimetype=METADATA_TYPE)

    def _begin_sign_in(self) -> Response:
        messenger = self._messenger
        if not (endpoint := messenger.endpoint(messenger.idp.sign_in, self._binding)):
            raise Problem("The identity provider lists no usable SingleSignOnService.")
        authn_request = samlp.AuthnRequest(
            **messenger.header(endpoint.location),
            assertion_consumer_service_url=self._url("acs"),
            protocol_binding=str(self._response_binding),
        )
        browser = request.cookies.get(f"{self._cookie}_browser") or new_token()
        return_to = self._base_url + request.full_path.rstrip("?")
        self._asked.add(authn_request.id, _SignIn(browser, return_to))
        response = _send(messenger.send(authn_request, endpoint.binding))
        self._set_cookie(response, f"{self._cookie}_browser", browser)
        return response

    def _consume(self) -> ResponseReturnValue:
        message = self._messenger.receive(_parameters())
        arrival = self._messenger.arrival(self._url("acs"))
        identity = identity_in(message, self._messenger.idp, self.entity_id, arrival)
        if not (sign_in := self._asked.take(message.element.get("InResponseTo", ""))):
            raise Refusal("This answers no sign-in of ours, or has been used already.")
        # A cross-site POST brings no cookie, so which browser this is shows only on the next GET.
        self._answered.add(token := new_token(), (sign_in, identity))
        return redirect(urls.with_query(self._url("welcome"), {"token": token}), 303)

    def _welcome(self) -> Response:
        answered = self._answered.take(request.args.get("token", ""))
        browser = request.cookies.get(f"{self._cookie}_browser", "")
        if not answered or not same(answered[0].browser, browser):
            raise Refusal("This sign-in has expired, or began in another browser.")
        sign_in, identity = answered
        # Added before the check, so that a logout racing with this is caught by one or the other.
        self._sessions.add(session_id := new_token(), identity)
        if any(_names(logout, identity) for _, logout in self._logouts.items()):
            self._sessions.take(session_id)
            raise Refusal("You have been signed out meanwhile.")
        response = Response(status=303, headers={"Location": sign_in.return_to})
        self._set_cookie(response, self._cookie, session_id)
        return response

    def _begin_logout(self) -> ResponseReturnValue:
        if self.user and not same(request.args.get("token", ""), self._logout_token()):
            raise Refusal("Use the application's own link to sign out.", status=403)
        messenger = self._messenger
        identity = self._sessions.take(request.cookies.get(self._cookie, ""))
        endpoint = messenger.endpoint(messenger.idp.logout, self._binding)
        if not identity or not endpoint:
            return redirect(f"{self._base_url}/", 303)
        head = messenger.header(endpoint.location)
        indexes = [identity.session_index] if identity.session_index else []
        logout = messages.logout_request(head, identity.name_id, indexes)
        return _send(messenger.send(logout, endpoint.binding))

    def _single_logout(self) -> ResponseReturnValue:
        messenger = self._messenger
        message = messenger.receive(_parameters())
        messenger.accept(message, self._url("slo"), "LogoutRequest", "LogoutResponse")
        if message.kind == "LogoutRequest":
            self._end_sessions(message)
            if endpoint := messenger.endpoint(messenger.idp.logout, message.binding):
                head = messenger.header(endpoint.reply_to)
                answer = messages.logout_response(head, message.id, Verdict())
                return _send(messenger.send(answer, endpoint.binding, message.relay_state))
        return redirect(f"{self._base_url}/", 303)

    def _by_soap(self) -> Response:
        messenger = self._messenger
        message = soap.unwrap(_body())
        if message.kind == "ArtifactResolve":
            xml = messenger.resolve(message, self._url("soap"))
        else:
            messenger.accept(message, self._url("soap"), "LogoutRequest")
            self._end_sessions(message)
            answer = messages.logout_response(messenger.header(), message.id, Verdict())
            xml = messenger.signer.signed(answer)
        return Response(soap.wrap(xml), content_type=soap.CONTENT_TYPE)

    def _end_sessions(self, message: Received) -> None:
        logout = messages.read_logout_request(message.element)
        if logout.name_id is None:
            raise Refusal("The logout request has no plain NameID.")
        if logout.session_indexes:
            self._logouts.add(message.id, logout)
        for session_id, identity in self._sessions.items():
            if _names(logout, identity):
                self._sessions.take(session_id)

    @property
    def _response_binding(self) -> Binding:
        return Binding.ARTIFACT if self._binding is Binding.ARTIFACT else Binding.POST

    def _url(self, route: str) -> str:
        return f"{self._base_url}/saml/{route}"

    def _logout_token(self) -> str:
        return digest("logout", request.cookies.get(self._cookie, ""))

    def _set_cookie(self, response: Response, name: str, value: str) -> None:
        secure = self._base_url.startswith("https:")
        response.set_cookie(name, value, secure=secure, httponly=True, samesite="Lax")


def _names(logout: LogoutRequest, identity: Identity) -> bool:
    return (
        logout.name_id is not None
        and logout.name_id.value == identity.name_id.value
        and (not logout.session_indexes or identity.session_index in logout.session_indexes)
    )


def _body() -> bytes:
    request.max_content_length = 2 * inbound.DEFAULT_SIZE_LIMIT
    return request.get_data()


def _parameters() -> Parameters:
    if request.method == "POST":
        return Parameters.of(_body(), in_query=False)
    return Parameters.of(request.query_string, in_query=True)


def _send(visit: urls.Visit) -> Response:
    headers = {"Cache-Control": "no-store"}
    if visit.form is None:
        return Response(status=303, headers={**headers, "Location": visit.url})
    return Response(render_template_string(_FORM, visit=visit), headers=headers)


def _refused(refusal: Refusal) -> Response:
    headers = {"X-Content-Type-Options": "nosniff"}
    return Response(refusal.cause, refusal.status, headers, mimetype="text/plain")

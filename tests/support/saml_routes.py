"""The web side of a SamlApp: its pages, its SAML endpoints and its sessions."""

import secrets
import threading
from html import escape

from werkzeug import Request, Response
from werkzeug.exceptions import NotFound
from werkzeug.utils import redirect

from tests.support.faults import misbehave
from tests.support.keys import key_pair
from tests.support.saml_bindings import envelope
from tests.support.saml_xml import REQUEST_DENIED, RESPONDER, SUCCESS


class Routes:
    def __init__(self, app, inbox):
        self._app, self._inbox = app, inbox
        # Cookies ignore ports, and two apps may share an address.
        self._cookie = f"session-{app.server.port}"
        self.closing = threading.Event()

    @Request.application
    def __call__(self, request):
        app = self._app
        app.visits.append((request.method, request.path))
        self.closing.wait(app.delay)
        fault = app.fault or (request.path == "/slo/soap" and app.soap_fault)
        try:
            response = misbehave(fault, self.closing) if fault else self._dispatch(request)
        except Exception as error:  # On this thread, no test would ever see it.
            app.problems.append(f"{app.name}: {request.method} {request.path}: {error!r}")
            response = self._page(f"Refused: {error}", 400)
        response.headers.update({"Cache-Control": "no-store", **app.headers})
        return response

    def _dispatch(self, request):
        match request.path.split("/")[1:]:
            case [""]:
                return self._page("A public page.")
            case ["protected"]:
                return self._protected(request)
            case ["whoami"]:
                return self._whoami(request)
            case ["logout"]:
                return self._logout(request)
            case ["acs", "post" | "artifact" as binding]:
                return self._consume_assertion(request, binding)
            case ["slo", "redirect" | "post" | "artifact" | "soap" as binding]:
                return self._single_logout(request, binding)
            case ["slo-response", "redirect" | "post" | "artifact" as binding]:
                return self._take_logout_response(self._unpack(request, binding))
            case ["artifact"]:
                return self._resolve_artifact(request)
        return NotFound().get_response()

    def _protected(self, request):
        if self._session(request):
            return self._whoami(request)
        app, binding = self._app, request.args.get("binding", "redirect")
        xml = app.authn_request(
            destination=app.idp.sso_url(binding),
            protocol_binding=app.acs,
            acs_url=app.acs_url(app.acs),
        )
        return app.handover(xml, binding, signed=app.authn_requests_signed).as_response()

    def _whoami(self, request):
        if session := self._session(request):
            return self._page(f"Signed in as {session.name_id.value}.")
        return self._page("Not signed in.", 401)

    def _logout(self, request):
        app, binding = self._app, request.args.get("binding", "redirect")
        session = app.sessions.pop(request.cookies.get(self._cookie), None)
        if not session:
            return self._page("Not signed in.")
        xml = app.logout_request(
            session,
            destination=app.idp.slo_url(binding),
            asynchronous=request.args.get("asynchronous") == "1",
        )
        if binding == "soap":
            app.send_soap(xml)
            return self._page("Signed out.")
        return app.handover(xml, binding, request.args.get("relay_state")).as_response()

    def _consume_assertion(self, request, binding):
        sign_in = self._inbox.sign_in_response(self._unpack(request, binding))
        self._app.responses.append(sign_in)
        if sign_in.status != SUCCESS:
            return self._page(f"Sign-in failed: {sign_in.substatus or sign_in.status}", 403)
        token = secrets.token_urlsafe()
        self._app.sessions[token] = sign_in
        response = redirect("/whoami", 303)
        response.set_cookie(self._cookie, token, httponly=True, samesite="Lax")
        return response

    def _single_logout(self, request, binding):
        app, arrival = self._app, self._unpack(request, binding)
        if arrival.kind == "LogoutResponse":
            return self._take_logout_response(arrival)
        logout = self._inbox.logout_request(arrival)
        status, substatus = self._obey(logout)
        app.logout_requests.append(logout)
        return self._answer(logout, status, substatus)

    def _answer(self, logout, status, substatus):
        app = self._app
        parts = {"in_response_to": logout.id, "status": status, "substatus": substatus}
        signed = app.answer_signature != "unsigned"
        key = key_pair("stranger") if app.answer_signature == "wrong-key" else app.key
        if logout.binding == "soap":
            xml = app.logout_response(**parts, destination=None)
            return _soap(app.sign(xml, key) if signed else xml)
        binding = app.answer_by or logout.binding
        xml = app.logout_response(**parts, destination=app.idp.slo_response_url(binding))
        return app.handover(xml, binding, logout.relay_state, signed, key).as_response()

    def _obey(self, logout):
        """End the sessions that the request names, and return the status and substatus."""
        app = self._app
        if app.answer_status not in (None, SUCCESS):
            return app.answer_status, None
        if app.needs_cookie and logout.binding != "soap" and not logout.had_cookie:
            return SUCCESS, None
        named = [
            token
            for token, session in app.sessions.copy().items()
            if session.name_id == logout.name_id
            and (not logout.indexes or session.session_index in logout.indexes)
        ]
        for token in named:
            app.sessions.pop(token, None)
        if named or app.needs_cookie or app.answer_status == SUCCESS:
            return SUCCESS, None
        return RESPONDER, REQUEST_DENIED

    def _take_logout_response(self, arrival):
        answer = self._inbox.logout_response(arrival)
        self._app.logout_responses.append(answer)
        return self._page(f"Signed out: {answer.substatus or answer.status}")

    def _resolve_artifact(self, request):
        arrival = self._unpack(request, "soap")
        artifact = self._inbox.artifact_resolve(arrival)
        return _soap(self._app.artifact_response(artifact, arrival.message.get("ID")))

    def _unpack(self, request, binding):
        url = self._app.url + request.path
        if request.path.startswith("/slo/"):
            url = self._app.slo_url(binding)
            if self._app.slo_query not in request.query_string.decode():
                raise ValueError(f"The query of {url} was lost.")
        return self._inbox.unpack(request, binding, url, had_cookie=self._cookie in request.cookies)

    def _session(self, request):
        return self._app.sessions.get(request.cookies.get(self._cookie))

    def _page(self, text, status=200):
        name = escape(self._app.name)
        html = f"<!doctype html><title>{name}</title><h1>{name}</h1>\n<p>{escape(text)}</p>"
        return Response(html, status, mimetype="text/html")


def _soap(xml):
    return Response(envelope(xml), mimetype="text/xml")

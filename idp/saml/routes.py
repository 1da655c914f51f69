"""SAML's HTTP endpoints."""

from collections.abc import Callable

import msgspec
from flask import Blueprint, Response, request

from idp import audit
from idp.browser import signin, signout
from idp.browser.pages import leave, see_other
from idp.browser.visitor import visitor
from idp.errors import Refusal
from idp.logout import Cause, Logout, Onward, Outcome, Result
from idp.saml import provider as paths
from idp.saml.adapter import SamlAdapter, ticket_in
from idp.saml.provider import Provider
from idp.saml.slo import BOUNCE_LIFETIME, Demand, Named, SingleLogout
from idp.saml.sso import SingleSignOn
from idp.saml.wire import checks, soap
from idp.saml.wire.inbound import Parameters, Received
from idp.saml.wire.names import METADATA_TYPE
from idp.store import StoreError
from idp.urls import Visit

SLO_CONTINUE = "/idp/slo/continue"


class Routes:
    def __init__(self, provider: Provider, sso: SingleSignOn, adapter: SamlAdapter) -> None:
        self._provider = provider
        self._core = provider.core
        self._sso = sso
        self._slo = SingleLogout(provider)
        self._adapter = adapter

    def blueprint(self) -> Blueprint:
        routes = Blueprint("saml", __name__)
        routes.get(paths.METADATA)(self.metadata)
        routes.route(paths.SSO, methods=["GET", "POST"])(self.sign_in)
        routes.get("/idp/sso/start")(self.start_sign_in)
        routes.route(paths.SLO, methods=["GET", "POST"])(self.log_out)
        routes.get(SLO_CONTINUE)(self.continue_logout)
        routes.post(paths.SLO_SOAP)(self.log_out_by_soap)
        routes.post(paths.ARTIFACT)(self.resolve_artifact)
        return routes

    def metadata(self) -> Response:
        return Response(self._provider.metadata, mimetype=METADATA_TYPE)

    def sign_in(self) -> Response:
        entry = self._sso.requested(self._provider.receive(_parameters()))
        return leave(entry) if isinstance(entry, Visit) else signin.begin(entry)

    def start_sign_in(self) -> Response:
        if not (app_id := request.args.get("app")):
            raise Refusal("The address does not say which app to sign in to.", "Add ?app=ID.")
        return signin.begin(self._sso.unsolicited(app_id, _parameters().relay_state))

    def log_out(self) -> Response:
        parameters, front = _parameters(), self._core.engine.front
        token = parameters.relay_state or ""
        try:
            message = self._provider.receive(parameters)
            checks.check_kind(message, "LogoutRequest", "LogoutResponse")
        except Refusal as refusal:
            # One app's garbled answer must not strand the browser, and the other apps with it.
            if ticket := front.ticket(token):
                return signout.came_back(ticket, Outcome(Result.UNPROVEN, refusal.cause))
            raise
        if message.kind == "LogoutResponse":
            return self._answered(message)

        demand = self._slo.demanded(message, paths.SLO)
        if request.method == "POST":  # From another site it brings no cookies, but a GET will.
            return see_other(SLO_CONTINUE, request=self._core.sealer.seal(demand, BOUNCE_LIFETIME))
        return self._obey(demand)

    def continue_logout(self) -> Response:
        if demand := self._core.sealer.open(request.args.get("request", ""), Demand):
            return self._obey(demand)
        return see_other(signout.CONFIRM)

    def log_out_by_soap(self) -> Response:
        return self._soap(self._slo.over_soap)

    def resolve_artifact(self) -> Response:
        return self._soap(self._provider.resolve)

    def _answered(self, message: Received) -> Response:
        for token in (ticket_in(message), message.relay_state or ""):
            if ticket := self._core.engine.front.ticket(token):
                return signout.came_back(ticket, self._adapter.judge(message, ticket.app, token))
        raise Refusal("This answers no logout request of ours, or comes too late.")

    def _obey(self, demand: Demand) -> Response:
        """docs/saml.md has this as a table: "Which requests are obeyed"."""
        app = self._provider.app(demand.app).app
        when_to_ask = app.when_to_ask(self._core.settings)
        own = visitor().session
        question = signout.Question(app=app.id, app_name=app.name, onward=demand.onward)

        if not demand.verified:
            named = self._slo.look_up(demand)
            if own:
                departed = named.departures(demand)
                return signout.ask(question, departed=departed, answered=when_to_ask == "never")
            if named.live:  # It is another browser's session, and stays.
                return signout.answer_at_once(demand.onward, ended=False)
            return self._nothing_to_end(demand, named)

        named = self._slo.spend(demand, visitor().id)
        if named.live:
            departed = named.departures(demand, own.id if own else "")
            for logout in named.earlier(demand):
                self._core.engine.note_departure(logout, departed.proved)
            onward = _speaking_for(demand.onward, named.earlier(demand))
            if when_to_ask != "always":
                return signout.carry_out(named.live, Cause.APP, onward, app.id, departed)
            question = msgspec.structs.replace(question, onward=onward)
            return signout.ask(question, departed=departed, sessions=named.live)
        if not named.ended and own and own.participants_from(app.id):
            return signout.ask(question)  # It names identifiers that this app was never given.
        return self._nothing_to_end(demand, named)

    def _nothing_to_end(self, demand: Demand, named: Named) -> Response:
        """The session is over, but its logout may have visits left for this browser."""
        own = [logout for logout in named.ended if visitor().id in logout.viewers]
        departed = named.departures(demand, own[-1].id if own else "")
        for logout in named.ended:
            self._core.engine.note_departure(logout, departed.proved)
        earlier = named.earlier(demand)
        if own and named.is_repeat:
            return signout.follow(own[-1].id)
        if own:
            others = [logout for logout in earlier if logout is not own[-1]]
            return signout.resume(own[-1], _speaking_for(demand.onward, others))
        complete = all(logout.is_complete((demand.app,)) for logout in earlier)
        return signout.answer_at_once(demand.onward, ended=True, complete=complete)

    def _soap(self, handle: Callable[[Received], bytes]) -> Response:
        try:
            message = soap.unwrap(request.get_data(), self._provider.size_limit)
            return Response(soap.wrap(handle(message)), content_type=soap.CONTENT_TYPE)
        except Refusal as refusal:
            audit.refusal(refusal, request.path, request.remote_addr)
            fault = soap.fault(refusal.cause)
            return Response(fault, refusal.status, content_type=soap.CONTENT_TYPE)
        except StoreError as error:
            audit.warn("unavailable", cause=str(error))
            fault = soap.fault("The service is unavailable. Try again in a moment.", "Server")
            return Response(fault, 503, content_type=soap.CONTENT_TYPE)


def _speaking_for(onward: Onward | None, logouts: list[Logout]) -> Onward | None:
    others = tuple(logout.id for logout in logouts)
    return msgspec.structs.replace(onward, others=others) if onward else None


def _parameters() -> Parameters:
    if request.method == "POST":
        return Parameters.of(request.get_data(), in_query=False)
    return Parameters.of(request.query_string, in_query=True)

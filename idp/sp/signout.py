"""Signing out, whether it begins here or at the identity provider.

The session always ends first. Then come the notifications, and last the message to the provider.
"""

from collections.abc import Sequence

import msgspec
from flask import Response, render_template, request

from idp.common import urls
from idp.common.clock import HOUR, MINUTE
from idp.common.errors import Problem, Refusal
from idp.crypto.tokens import new_token, same
from idp.protocols.saml.wire import messages, metadata
from idp.protocols.saml.wire.inbound import Received
from idp.protocols.saml.wire.messages import Verdict
from idp.protocols.saml.wire.metadata import Endpoint
from idp.protocols.saml.wire.names import Binding, Status
from idp.protocols.wsfed.names import SECEXT
from idp.sp.handlers import Choice, LogoutHandler, RelayState, applies
from idp.sp.notifying import Notifier, Scope
from idp.sp.sessions import Identity
from idp.sp.site import Site, logger, redirect, send


class Begun(msgspec.Struct, frozen=True, tag=True):
    """A logout that the user has asked for."""

    location: str
    user: Identity | None
    return_to: str


class Demanded(msgspec.Struct, frozen=True, tag=True):
    """A LogoutRequest. It has no id if it wants no answer."""

    id: str
    binding: str
    relay_state: str | None


class CleanUp(msgspec.Struct, frozen=True, tag=True):
    return_to: str


class Tour(msgspec.Struct, frozen=True):
    """A logout on its way round the front-channel notifications."""

    then: Begun | Demanded | CleanUp
    all_told: bool
    session_ids: list[str]
    visited: int = 0


class Sent(msgspec.Struct, frozen=True):
    """A LogoutRequest of ours that waits for its answer."""

    kept_in: RelayState
    all_told: bool


class Return(msgspec.Struct, frozen=True):
    url: str


class Outcome(msgspec.Struct, frozen=True):
    is_complete: bool
    kept_in: RelayState
    relay_state: str


class SignOut:
    def __init__(
        self, site: Site, notifier: Notifier, handlers: Sequence[LogoutHandler], landing: str = ""
    ) -> None:
        """With a `landing`, the browser goes there in place of any page of ours."""
        self._site = site
        self._messenger = site.messenger
        self._notifier = notifier
        self._landing = landing
        self.handlers = {handler.options.location: handler for handler in handlers}
        if not handlers or len(self.handlers) != len(handlers):
            raise Problem("logout needs a handler, and each needs a location of its own.")

    def begin(self, location: str) -> Response:
        site, target = self._site, request.values.get("return")
        if site.user and not same(request.values.get("token", ""), site.logout_token):
            raise Refusal("Use the application's own link to sign out.", status=403)
        return_to = site.allowed_return(target) if target else ""
        user = site.sessions.end(site.session_id)
        begun = Begun(location, user, return_to)
        choice = self._choice(begun)
        if user is None:
            return self._initiate(begun, choice, all_told=True)
        return self._notify([user], begun, "global" if choice and choice.endpoint else "local")

    def by_browser(self, message: Received) -> Response:
        self._messenger.accept(message, self._site.url("slo"), "LogoutRequest", "LogoutResponse")
        if message.kind == "LogoutResponse":
            return self._answered(message)
        logout = messages.read_logout_request(message.element, [self._messenger.keys])
        ended = self._site.sessions.end_named(logout)
        id_ = "" if logout.asynchronous else message.id
        return self._notify(ended, Demanded(id_, message.binding, message.relay_state))

    def by_soap(self, message: Received) -> bytes:
        messenger = self._messenger
        messenger.accept(message, self._site.url("soap"), "LogoutRequest")
        logout = messages.read_logout_request(message.element, [messenger.keys])
        ended = self._site.sessions.end_named(logout)
        all_told = self._notifier.tell(ended, "global") and not (
            ended and self._notifier.needs_browser
        )
        if not all_told:
            self._site.sessions.keep_unfinished(ended)
        answer = messages.logout_response(messenger.header(), message.id, _verdict(all_told))
        return messenger.signer.signed(answer)

    def clean_up(self, reply_to: str) -> Response:
        """WS-Federation §13.2.4.2. It is not signed, and names no session but by the cookie."""
        provider = self._messenger.idp("wsfed")
        origins = [urls.origin(each.location) for each in provider.sign_in if each.is_usable]
        is_known = any(urls.is_within(reply_to, origin) for origin in origins)
        ended = [*filter(None, [self._site.sessions.end(self._site.session_id)])]
        return self._notify(ended, CleanUp(reply_to if is_known else ""))

    def notified(self) -> Response:
        if not (tour := self._site.take(request.args.get("token", ""), Tour)):
            raise Refusal("This logout has expired. You may still be signed in elsewhere.")
        return self._go_round(tour)

    def signed_out(self) -> Response:
        site = self._site
        if not (outcome := site.sealer.open(request.args.get("outcome", ""), Outcome)):
            return redirect(f"{site.base_url}/")
        key = outcome.relay_state
        if outcome.kept_in == "value":
            return self._show(outcome.is_complete, "global", key and site.allowed_return(key))
        in_cookie = outcome.kept_in == "cookie"
        kept = site.cookies.find(request, key, Return) if in_cookie else site.take(key, Return)
        response = self._show(outcome.is_complete, "global", kept.url if kept else "")
        site.cookies.drop(request, response, key)
        return response

    def _notify(
        self, ended: Sequence[Identity], then: Begun | Demanded | CleanUp, scope: Scope = "global"
    ) -> Response:
        self._site.sessions.keep_unfinished(ended)  # The browser may never come back.
        ids = [identity.session_id for identity in ended]
        tour = Tour(then, self._notifier.tell(ended, scope), ids)
        return self._go_round(tour) if ended else self._finish(tour)

    def _go_round(self, tour: Tour) -> Response:
        if tour.visited >= len(self._notifier.front):
            return self._finish(tour)
        token = self._site.keep(msgspec.structs.replace(tour, visited=tour.visited + 1), HOUR)
        query = {"action": "logout", "return": self._site.url("notified", token=token)}
        return redirect(urls.with_query(self._notifier.front[tour.visited], query))

    def _finish(self, tour: Tour) -> Response:
        if tour.all_told:
            self._site.sessions.finish(tour.session_ids)
        match tour.then:
            case Begun() as begun:
                return self._initiate(begun, self._choice(begun), tour.all_told)
            case CleanUp(return_to):
                return self._show(tour.all_told, "global", return_to)
            case Demanded(id_, binding, relay_state):
                messenger = self._messenger
                bindings = [binding, Binding.REDIRECT, Binding.POST]
                if not id_ or not (to := metadata.first_usable(messenger.idp().logout, bindings)):
                    return self._show(tour.all_told, "global", "")
                head = messenger.header(to.reply_to)
                answer = messages.logout_response(head, id_, _verdict(tour.all_told))
                return send(messenger.send(answer, to.binding, relay_state))

    def _choice(self, begun: Begun) -> Choice | None:
        return self.handlers[begun.location].choose(begun.user, self._messenger.roles)

    def _initiate(self, begun: Begun, choice: Choice | None, all_told: bool) -> Response:
        if choice is None:
            raise Refusal(
                "No logout handler could answer. You are signed out of this application only.",
                status=409,
            )
        if not choice.endpoint or not begun.user:
            return self._show(all_told, "local", begun.return_to)
        if choice.endpoint.binding != SECEXT:
            return self._request(begun.user, choice, choice.endpoint, begun.return_to, all_told)
        query = {"wa": "wsignout1.0", "wtrealm": self._messenger.entity_id}
        if return_to := begun.return_to or self._landing:
            query["wreply"] = return_to
        url = urls.with_query(choice.endpoint.location, query)
        return redirect(url) if all_told else _page("partial", url)

    def _request(
        self, user: Identity, choice: Choice, endpoint: Endpoint, return_to: str, all_told: bool
    ) -> Response:
        site, options = self._site, choice.options
        by_soap, sign = endpoint.binding == Binding.SOAP, applies(options.signing, endpoint)
        logout = messages.logout_request(
            self._messenger.header(endpoint.location),
            user.name_id,
            [user.session_index] if user.session_index else [],
            encrypt_for=choice.encrypt_for,
            # After a failed notification the user must come back, to be told.
            asynchronous=options.asynchronous and all_told and not by_soap,
        )
        if by_soap:
            return self._show(self._call(logout, sign) and all_told, "global", return_to)

        site.keep(Sent(options.relay_state, all_told), HOUR, logout.id)
        key = return_to if options.relay_state == "value" else new_token()
        visit = self._messenger.send(
            logout,
            endpoint.binding,
            key if return_to else None,
            sign=sign,
            post_artifact=options.post_artifact,
        )
        response = send(visit, options.template)
        if return_to and options.relay_state == "store":
            site.keep(Return(return_to), HOUR, key)
        elif return_to and options.relay_state == "cookie":
            site.cookies.put(request, response, key, Return(return_to))
        return response

    def _call(self, logout: messages.Model, sign: bool) -> bool:
        try:
            answer = self._messenger.call(logout, sign=sign)
            self._messenger.accept(answer, self._site.url("soap"), "LogoutResponse")
        except Problem as problem:
            logger.warning("The identity provider did not confirm the logout. %s", problem.cause)
            return False
        return answer.element.get("InResponseTo") == logout.id and _is_complete(answer)

    def _answered(self, message: Received) -> Response:
        site = self._site
        if not (sent := site.take(message.element.get("InResponseTo", ""), Sent)):
            raise Refusal("This answers no logout of ours, or comes too late.")
        is_complete = sent.all_told and _is_complete(message)
        outcome = Outcome(is_complete, sent.kept_in, message.relay_state or "")
        # By way of a GET, which brings the cookies that a cross-site POST does not.
        return redirect(site.url("signed-out", outcome=site.sealer.seal(outcome, MINUTE)))

    def _show(self, is_complete: bool, scope: str, return_to: str) -> Response:
        """The user is told of a partial logout before going on."""
        if self._landing or (is_complete and return_to):
            return redirect(return_to or self._landing)
        return _page(scope if is_complete else "partial", return_to)


def _page(outcome: str, return_to: str) -> Response:
    return Response(render_template(f"saml/{outcome}-logout.html", return_to=return_to))


def _verdict(all_told: bool) -> Verdict:
    return Verdict(Status.SUCCESS, "" if all_told else Status.PARTIAL_LOGOUT)


def _is_complete(answer: Received) -> bool:
    verdict = messages.verdict_of(answer.element)
    return verdict.code == Status.SUCCESS and verdict.subcode != Status.PARTIAL_LOGOUT

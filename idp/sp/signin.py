"""Signing in, by SAML 2.0 or by WS-Federation."""

import dataclasses

import msgspec
from flask import Response, request
from saml2 import samlp

from idp.common import urls
from idp.common.clock import MINUTE
from idp.common.errors import Refusal
from idp.crypto.tokens import new_token
from idp.protocols.saml.wire import messages, metadata
from idp.protocols.saml.wire.inbound import Parameters
from idp.protocols.saml.wire.names import Binding
from idp.protocols.saml.wire.responses import Claims
from idp.protocols.wsfed.names import SECEXT
from idp.sp import wsfed
from idp.sp.sessions import Identity, Protocol, Sessions
from idp.sp.site import Site, redirect, send


class Asked(msgspec.Struct, frozen=True):
    return_to: str


class Answered(msgspec.Struct, frozen=True):
    request_id: str
    identity: Identity
    # For a sign-in that began at the identity provider.
    return_to: str = ""


class SignIn:
    def __init__(
        self, site: Site, protocol: Protocol, binding: Binding, allow_unsolicited: bool
    ) -> None:
        self._site = site
        self._protocol = protocol
        self._binding = binding
        self._allow_unsolicited = allow_unsolicited
        self.response_binding = Binding.ARTIFACT if binding is Binding.ARTIFACT else Binding.POST

    def begin(self, return_to: str) -> Response:
        site, messenger = self._site, self._site.messenger
        is_saml = self._protocol == "saml2"
        bindings = [self._binding, Binding.REDIRECT, Binding.POST] if is_saml else [SECEXT]
        endpoint = metadata.first_usable(messenger.idp(self._protocol).sign_in, bindings)
        if endpoint is None:
            raise Refusal("The identity provider lists no usable SingleSignOnService.", status=503)
        request_id = messages.new_id()
        if is_saml:
            authn_request = samlp.AuthnRequest(
                **messenger.header(endpoint.location) | {"id": request_id},
                assertion_consumer_service_url=site.url("acs"),
                protocol_binding=str(self.response_binding),
            )
            response = send(messenger.send(authn_request, endpoint.binding))
        else:
            query = {"wa": "wsignin1.0", "wtrealm": messenger.entity_id, "wctx": request_id}
            query["wreply"] = site.url("wsfed")
            response = redirect(urls.with_query(endpoint.location, query))
        site.cookies.put(request, response, request_id, Asked(return_to))
        return response

    def consume_response(self, parameters: Parameters) -> Response:
        messenger = self._site.messenger
        message = messenger.receive(parameters)
        claims = messenger.recipient(self._site.url("acs"), "saml2").read_response(message)
        return self._admit(claims, claims.request_id, message.relay_state or "")

    def consume_result(self, result: str, context: str) -> Response:
        recipient = self._site.messenger.recipient(self._site.url("wsfed"), "wsfed")
        return self._admit(wsfed.read_result(result, recipient), context, "")

    def welcome(self) -> Response:
        site = self._site
        answered = site.take(request.args.get("token", ""), Answered)
        asked = site.cookies.find(request, answered.request_id, Asked) if answered else None
        if not answered or not (asked or answered.return_to):
            raise Refusal("This sign-in has expired, or began in another browser.")
        cookie = new_token()
        site.sessions.start(
            dataclasses.replace(answered.identity, session_id=Sessions.id_for(cookie))
        )
        response = redirect(asked.return_to if asked else answered.return_to)
        site.cookies.drop(request, response, answered.request_id)
        site.set_cookie(response, cookie)
        return response

    def _admit(self, claims: Claims, request_id: str, relay_state: str) -> Response:
        site, return_to = self._site, ""
        if not request_id:
            if not self._allow_unsolicited:
                raise Refusal("This answers no sign-in of ours.")
            return_to = site.allowed_return(relay_state)
        site.messenger.spend(claims)
        identity = Identity(
            claims.name_id,
            claims.session_index,
            claims.attributes,
            claims.session_ends_at,
            self._protocol,
        )
        # A cross-site POST brings no cookie, so which browser this is shows only on the next GET.
        token = site.keep(Answered(request_id, identity, return_to), MINUTE)
        return redirect(site.url("welcome", token=token))

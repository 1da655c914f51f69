"""The routes and the decorator that `ServiceProvider` adds to an application."""

import functools
import hmac
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, Literal
from urllib.parse import quote

from flask import Blueprint, Flask, Response, request
from flask.typing import ResponseReturnValue

from idp.common import urls
from idp.common.errors import Problem, Refusal
from idp.crypto.keys import KeyPair
from idp.crypto.tokens import digest
from idp.protocols.saml.wire import inbound, publishing, soap
from idp.protocols.saml.wire.inbound import Parameters
from idp.protocols.saml.wire.metadata import Endpoint, Party
from idp.protocols.saml.wire.names import METADATA_TYPE, Binding
from idp.protocols.wsfed.names import SECEXT
from idp.sp import handlers
from idp.sp.handlers import AdfsLogout, ChainedLogout, LocalLogout, LogoutHandler, Saml2Logout
from idp.sp.messenger import Messenger
from idp.sp.notifying import Callback, Notifier
from idp.sp.sessions import Identity, Protocol
from idp.sp.signin import SignIn
from idp.sp.signout import SignOut
from idp.sp.site import Site, logger
from idp.sp.state import MemoryState, RedisState


class ServiceProvider:
    """Signs users in with an identity provider, and takes part in its Single Logout.

    docs/reference/flask-extension.md describes the arguments.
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
        protocol: Protocol = "saml2",
        idp_entity_id: str = "",
        allow_unsolicited: bool = False,
        redis: Any = None,
        logout: str | LogoutHandler | Sequence[LogoutHandler] | None = None,
        allowed_origins: Sequence[str] = (),
        notify_front: Sequence[str] = (),
        notify_back: Sequence[str] = (),
    ) -> None:
        if not all(map(urls.is_secure, (base_url, *allowed_origins))):
            raise Problem("base_url and allowed_origins must be https, or http on loopback.")
        if binding not in ("redirect", "post", "artifact"):
            raise Problem('binding must be "redirect", "post" or "artifact".')
        base_url = base_url.rstrip("/")
        self.entity_id = f"{base_url}/saml/metadata"
        self._name = name or urls.host_and_port(base_url)[0]
        self._binding, self._protocol = Binding[binding.upper()], protocol
        self._soap_logout, self._idp_entity_id = soap_logout, idp_entity_id

        keys = KeyPair.from_pem(key, certificate)
        prefix = f"lastcall-sp:{digest(self.entity_id)[:8]}"
        state = MemoryState() if redis is None else RedisState(redis, prefix)
        self._messenger = Messenger(self.entity_id, keys, state)
        self.trust(idp_metadata)
        if protocol not in self._messenger.roles:
            raise Problem(f"idp_metadata describes no identity provider that speaks {protocol}.")
        # From the key, so that every process of the application has the same.
        secret = hmac.digest(keys.key_pem, prefix.encode(), "sha256")
        self._site = site = Site(base_url, self._messenger, state, secret, allowed_origins)
        self._notifier = Notifier(self._messenger.client, notify_front, notify_back)
        self._sign_in = SignIn(site, protocol, self._binding, allow_unsolicited)
        if logout is None:
            saml2 = Saml2Logout(outgoing_bindings=[binding, "redirect", "post"], asynchronous=False)
            chain = ChainedLogout(saml2, AdfsLogout(), LocalLogout())
            self._sign_out = SignOut(site, self._notifier, [chain], landing=f"{base_url}/")
        else:
            self._sign_out = SignOut(site, self._notifier, handlers.as_list(logout))
        if app is not None:
            self.init_app(app)

    def init_app(self, app: Flask) -> None:
        templates = str(resources.files("idp.templates") / "sp")
        routes = Blueprint("idp_sp", __name__, template_folder=templates)
        either = ["GET", "POST"]
        routes.get("/saml/metadata")(self._serve_metadata)
        routes.get("/saml/welcome")(self._sign_in.welcome)
        routes.get("/saml/notified")(self._sign_out.notified)
        if self._protocol == "wsfed":
            routes.route("/saml/wsfed", methods=either)(self._by_wsfed)
        else:
            routes.route("/saml/acs", methods=either)(self._consume)
            routes.route("/saml/slo", methods=either)(self._single_logout)
            routes.get("/saml/signed-out")(self._sign_out.signed_out)
            routes.post("/saml/soap")(self._by_soap)
        for number, location in enumerate(self._sign_out.handlers):
            begin = functools.partial(self._sign_out.begin, location)
            routes.add_url_rule(location, f"logout{number}", begin, methods=either)
        routes.before_request(_limit_body)
        routes.after_request(_uncached)
        routes.register_error_handler(Refusal, _refused)
        app.register_blueprint(routes)

    def trust(self, idp_metadata: bytes) -> None:
        """Take up the identity provider's new metadata."""
        self._messenger.trust(idp_metadata, self._idp_entity_id)

    @property
    def metadata(self) -> bytes:
        url, certificates = self._site.url, (self._messenger.keys.certificate_base64,)
        if self._protocol == "wsfed":
            party = Party(
                entity_id=self.entity_id,
                name=self._name,
                sign_in=(Endpoint(SECEXT, url("wsfed"), index=0),),
                logout=(Endpoint(SECEXT, url("wsfed"), f"{self._site.base_url}/"),),
            )
            return publishing.describe(party, "SPSSODescriptor", [SECEXT])
        by_soap = Endpoint(Binding.SOAP, url("soap"))
        party = Party(
            entity_id=self.entity_id,
            name=self._name,
            signing_certificates=certificates,
            encryption_certificates=certificates,
            signs_authn_requests=True,
            sign_in=(Endpoint(self._sign_in.response_binding, url("acs"), index=0),),
            logout=(Endpoint(self._binding, url("slo")), *[by_soap] * self._soap_logout),
            artifact_resolution=(Endpoint(Binding.SOAP, by_soap.location, index=0),),
        )
        return publishing.describe(party, "SPSSODescriptor")

    @property
    def user(self) -> Identity | None:
        """Who is signed in, in the current request."""
        return self._site.user

    @property
    def logout_url(self) -> str:
        """A link that signs the current user out. No other site can guess it."""
        return self.logout_url_for()

    def logout_url_for(self, return_to: str = "", location: str = "") -> str:
        """The same, with where to go afterwards, or for another handler than the first."""
        query = {"token": self._site.logout_token, **({"return": return_to} if return_to else {})}
        path = location or next(iter(self._sign_out.handlers))
        return urls.with_query(self._site.base_url + path, query)

    def login_required(self, view: Callable[..., ResponseReturnValue]) -> Callable[..., Any]:
        @functools.wraps(view)
        def guarded(*args: Any, **kwargs: Any) -> ResponseReturnValue:
            if self.user:
                return view(*args, **kwargs)
            try:
                query = quote(request.query_string, safe="%&=+/:@,;?")
                here = urls.with_query(
                    self._site.base_url + quote(request.path, safe="/:@,;="), query
                )
                return _uncached(self._sign_in.begin(here))
            except Refusal as refusal:
                return _refused(refusal)

        return guarded

    def on_logout(self, callback: Callback) -> Callback:
        """Call this with the identity, and "local" or "global", for each session that ends."""
        self._notifier.callbacks.append(callback)
        return callback

    def _serve_metadata(self) -> Response:
        return Response(self.metadata, mimetype=METADATA_TYPE)

    def _consume(self) -> Response:
        return self._sign_in.consume_response(_parameters())

    def _single_logout(self) -> Response:
        return self._sign_out.by_browser(self._messenger.receive(_parameters()))

    def _by_soap(self) -> Response:
        message = soap.unwrap(request.get_data())
        if message.kind == "ArtifactResolve":
            xml = self._messenger.resolve(message, self._site.url("soap"))
        else:
            xml = self._sign_out.by_soap(message)
        return Response(soap.wrap(xml), content_type=soap.CONTENT_TYPE)

    def _by_wsfed(self) -> Response:
        given = request.values
        if given.get("wa") == "wsignoutcleanup1.0":
            return self._sign_out.clean_up(given.get("wreply", ""))
        if given.get("wa") != "wsignin1.0" or "wresult" not in request.form:
            raise Refusal("This address takes a WS-Federation result, or a clean-up.")
        return self._sign_in.consume_result(request.form["wresult"], given.get("wctx", ""))


def _limit_body() -> None:
    request.max_content_length = 2 * inbound.DEFAULT_SIZE_LIMIT


def _parameters() -> Parameters:
    is_posted = request.method == "POST"
    return Parameters.of(
        request.get_data() if is_posted else request.query_string, in_query=not is_posted
    )


def _uncached(response: Response) -> Response:
    response.headers["Cache-Control"] = "no-store"
    return response


def _refused(refusal: Refusal) -> Response:
    logger.warning("Refused: %s %s", refusal.cause, refusal.remedy)
    headers = {"X-Content-Type-Options": "nosniff"}
    return Response(refusal.cause, refusal.status, headers, mimetype="text/plain")

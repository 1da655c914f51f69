"""The way to an upstream provider, whichever protocol it speaks."""

from flask import Blueprint, Response, request

from idp.common.errors import Refusal, excerpt
from idp.core import Core
from idp.protocols.saml.wire.messages import new_id
from idp.upstream import arrival, registrations
from idp.upstream.arrival import Trip
from idp.upstream.oidc import OidcUpstreams
from idp.upstream.registrations import OIDC, PREFIX, SAML, UpstreamSettings
from idp.upstream.saml import SamlUpstreams
from idp.web import signin
from idp.web.pages import leave


def install(core: Core) -> Blueprint:
    saml, oidc = SamlUpstreams(core), OidcUpstreams(core)
    core.adapters |= {SAML: saml.adapter, OIDC: oidc}
    routes = Blueprint("upstream", __name__)
    routes.register_blueprint(saml.blueprint())
    routes.register_blueprint(oidc.blueprint())

    @routes.get(f"{PREFIX}/<name>/start")
    def start(name: str) -> Response:
        upstream, entry = core.apps.find(registrations.id_of(name)), signin.pending()
        if upstream is None or upstream.protocol not in (SAML, OIDC):
            raise Refusal(f"{excerpt(name)} is no upstream provider.", status=404)
        app = core.apps.find(entry.app) if entry else None
        needs_mfa = bool(entry and entry.asks_for_mfa) or bool(app and app.settings.require_mfa)
        trip = Trip(
            upstream=upstream.id,
            started_at=core.clock(),
            entry=request.args.get("request", ""),
            max_age=entry.max_age if entry and entry.authenticated_since else None,
            wants_mfa=needs_mfa and upstream.settings_as(UpstreamSettings).trust_mfa,
            is_chosen=arrival.is_chosen(),
        )
        key = new_id()
        visit = (saml if upstream.protocol == SAML else oidc).ask(upstream, key, trip)
        response = leave(visit, app_name=upstream.name)
        arrival.cookies().put(request, response, key, trip)
        return response

    return routes

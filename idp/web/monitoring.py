"""What a load balancer and a monitoring system ask."""

from flask import Blueprint, Response

from idp.browser.visitor import core

routes = Blueprint("monitoring", __name__)


@routes.get("/healthz")
def health() -> Response:
    core().store.redis.ping()
    return Response("ok\n", mimetype="text/plain")

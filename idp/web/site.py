"""The front page, static files and logos."""

import base64
from importlib import resources

from flask import Blueprint, Response, request, send_from_directory
from werkzeug.exceptions import NotFound

from idp import __version__
from idp.common.clock import DAY, HOUR
from idp.web import logos, signout
from idp.web.pages import page
from idp.web.visitor import core, visitor

routes = Blueprint("site", __name__)

_BUILT_IN = str(resources.files("idp.templates") / "static")


def static_url(name: str) -> str:
    return f"/idp/static/{name}?v={__version__}"


@routes.get("/")
def front_page() -> Response:
    if logout := signout.unfinished():
        return signout.follow(logout.id)
    browser = visitor()
    return page("home.html", user=browser.user, sso_session=browser.session)


@routes.get("/idp/static/brand.css")
def brand_colour() -> Response:
    """A file of its own, because the policy allows no style inside a page."""
    css = f":root {{ --brand: {core().settings.brand.colour}; }}\n"
    return Response(css, mimetype="text/css", headers={"Cache-Control": f"max-age={HOUR}"})


@routes.get("/idp/static/<path:name>")
def static_file(name: str) -> Response:
    try:
        return send_from_directory(core().home.templates / "static", name, max_age=HOUR)
    except NotFound:
        return send_from_directory(_BUILT_IN, name, max_age=HOUR)


@routes.get(logos.PATH)
def logo() -> Response:
    app = core().apps.find(request.args.get("app", ""))
    kind, _, content = (core().apps.image(app.id) if app else "").partition(";base64,")
    if not content:
        raise NotFound
    # Opened by itself, an SVG image could otherwise run a script as this site.
    headers = {"Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'"}
    headers["Cache-Control"] = f"max-age={DAY}"
    image = base64.b64decode(content)
    return Response(image, mimetype=kind.removeprefix("data:"), headers=headers)

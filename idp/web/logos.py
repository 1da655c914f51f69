"""Where a page gets an app's logo from."""

from idp.apps import App
from idp.apps.app import EMBEDDED
from idp.common import urls
from idp.web.visitor import core

PATH = "/idp/logo"


def of(app: App | None) -> tuple[str, dict[str, str]]:
    """Its address, or "", and the change that the page's policy needs."""
    logo = app.registration.logo if app else ""
    if app and logo.startswith(EMBEDDED):
        return urls.with_query(PATH, {"app": app.id, "v": logo.partition(":")[2]}), {}
    if logo and core().settings.metadata.remote_logos:
        return logo, {"img-src": f"'self' {urls.origin(logo)}"}
    return "", {}

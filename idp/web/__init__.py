"""The Flask application, and the pages that belong to no protocol."""

from idp.web.factory import create_app

__all__ = ["create_app"]

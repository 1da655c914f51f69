"""A Flask extension that signs an application in and out. See docs/guides/flask.md."""

from idp.sp.extension import ServiceProvider
from idp.sp.handlers import AdfsLogout, ChainedLogout, LocalLogout, Saml2Logout
from idp.sp.sessions import Identity

__all__ = [
    "AdfsLogout",
    "ChainedLogout",
    "Identity",
    "LocalLogout",
    "Saml2Logout",
    "ServiceProvider",
]

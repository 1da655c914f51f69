"""A Flask extension that signs an application in and out by SAML 2.0. See docs/sp.md."""

from idp.sp.assertions import Identity
from idp.sp.extension import ServiceProvider

__all__ = ["Identity", "ServiceProvider"]

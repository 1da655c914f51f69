"""The registry of applications, whatever protocol they speak."""

from idp.apps.app import App, AppSettings, Registration
from idp.apps.registry import Registry

__all__ = ["App", "AppSettings", "Registration", "Registry"]

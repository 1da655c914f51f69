"""Lastcall, an identity provider whose Single Logout works."""

__version__ = "0.1.0"

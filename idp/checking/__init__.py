"""`idp app check`: finds out by trying which ways of signing out really end an app's session."""

from idp.checking.check import check_app

__all__ = ["check_app"]

"""`idp app check`: finds out by trying which ways of signing out really end an app's session."""

from idp.admin.app_check.check import check_app

__all__ = ["check_app"]

"""Users and their credentials."""

from idp.users.directory import Directory, User

__all__ = ["Directory", "User"]

"""Reads a list of users, as other systems export it and as people save it.

A reader for each kind of file gives records. `columns` says what their headings mean, and
`entries` turns each record into what it says about one user.
"""

from idp.users.lists.entries import Entry
from idp.users.lists.reading import MAX_FILE_SIZE, Options, UserList, read, refuse
from idp.users.lists.records import Notes

__all__ = ["MAX_FILE_SIZE", "Entry", "Notes", "Options", "UserList", "read", "refuse"]

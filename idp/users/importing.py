"""Applies a list of users to the directory, all or nothing."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import msgspec

from idp.errors import Problem
from idp.tokens import digest
from idp.users import passwords
from idp.users.directory import Directory, User
from idp.users.user_list import Entry


@dataclass(frozen=True)
class Change:
    before: User | None
    after: User

    @property
    def changes_password(self) -> bool:
        return self.before is not None and self.before.stamp != self.after.stamp


def plan(
    directory: Directory, entries: Sequence[Entry], progress: Callable[[int], None]
) -> list[Change]:
    """What each entry would do. Attributes for which the list has no column are kept."""
    existing = directory.find_each([entry.name for entry in entries])
    changes = []
    pool = ThreadPoolExecutor(os.cpu_count())  # Argon2 releases the GIL.
    try:
        for change in pool.map(_change, entries, existing):
            changes.append(change)
            progress(1)
    finally:
        pool.shutdown(cancel_futures=True)
    return changes


def apply(directory: Directory, changes: Sequence[Change]) -> None:
    directory.replace((c.before, c.after) for c in changes if c.before != c.after)


def _change(entry: Entry, before: User | None) -> Change:
    user = before or User(name=entry.name)
    if user.source:
        raise Problem(f"{user.name} belongs to {user.source}.", "Take them out of the file.")
    if entry.password_hash:
        mark = digest(entry.password_hash)
        if entry.password_hash != user.password_hash and mark != user.imported:
            user = msgspec.structs.replace(user, password_hash=entry.password_hash, imported=mark)
            user = user.with_new_stamp()
    elif entry.password and not (before and passwords.verify(entry.password, user.password_hash)):
        user = user.with_password(entry.password)
    listed = {name.casefold() for name in entry.attributes}
    kept = {name: v for name, v in user.attributes.items() if name.casefold() not in listed}
    given = {name: values for name, values in entry.attributes.items() if values}
    return Change(before, msgspec.structs.replace(user, attributes=kept | given))

"""What an import kept as a plain attribute before it knew what such a column means."""

import contextlib
import re
from collections.abc import Iterator

from idp.users import hashes
from idp.users.directory import GROUPS, User
from idp.users.lists import flags, groups
from idp.users.lists.entries import TYPE_NAME


def find(user: User, now: float) -> Iterator[str]:
    """Remarks that the users' names can follow."""
    if user.source:
        return
    for name, values in user.attributes.items():
        if not user.disabled and (flag := flags.for_heading(name)):
            with contextlib.suppress(ValueError):
                if any(flag(value, now) for value in values):
                    yield f"The attribute {name} says that they are disabled, but they are not"
        if re.search("(?i)pass|pwd|hash", name) and any(map(hashes.resembled, values)):
            yield f"The attribute {name} holds a password's hash, for"
        if any(TYPE_NAME.fullmatch(value) for value in values):
            yield f"The attribute {name} holds a .NET type name, for"
    if any(len(groups.split(group)) > 1 for group in user.values(GROUPS)):
        yield "The name of one group looks like a list of several, for"

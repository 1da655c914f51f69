"""Writes users as CSV that is safe to open in a spreadsheet, and that the import reads back."""

import csv
from collections import defaultdict
from typing import IO

import msgspec

from idp.users.directory import Directory
from idp.users.factors import Factors
from idp.users.lists.columns import AS_ATTRIBUTE, OWN
from idp.users.lists.csv_file import guarded
from idp.users.lists.entries import reads_back


def write(directory: Directory, factors: Factors, file: IO[str], *, with_hashes: bool) -> int:
    """The local users, whom it counts. An attribute with several values gets several columns."""
    users = [user for user in directory.all() if not user.source]
    widths: dict[str, int] = defaultdict(int)
    headings: dict[str, str] = {}
    for user in users:
        for name, values in user.attributes.items():
            widths[name] = max(widths[name], len(values))
            if not reads_back(name, values):
                headings[name] = AS_ATTRIBUTE + name
    columns = [(name, position) for name in sorted(widths) for position in range(widths[name])]

    # Every cell is quoted, so that a spreadsheet which expects semicolons does not split one.
    writer = csv.writer(file, quoting=csv.QUOTE_ALL)
    named = (headings.get(name, name) for name, _ in columns)
    writer.writerow(map(guarded, ["username", "password", *named, *OWN]))
    for user in users:
        held = factors.of(user.id) if with_hashes else None
        cells = [
            user.name,
            user.password_hash if with_hashes else "",
            *("".join(user.attributes.get(name, [])[at : at + 1]) for name, at in columns),
            user.id,
            str(user.disabled).lower(),
            str(user.admin).lower(),
            msgspec.json.encode(held).decode() if held else "",
        ]
        writer.writerow(map(guarded, cells))
    return len(users)

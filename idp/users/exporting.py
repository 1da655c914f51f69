"""Writes users as CSV that is safe to open in a spreadsheet, and that the import reads back."""

import csv
import re
from collections.abc import Sequence
from typing import IO

from idp.users.directory import User

# A spreadsheet runs a cell that begins so, even after white space.
_FORMULA = re.compile(r"'*\s*[-=+@＝＋－＠]|'*[\t\r]")  # noqa: RUF001


def write(users: Sequence[User], file: IO[str], *, with_hashes: bool) -> None:
    """An attribute with several values gets several columns."""
    widths: dict[str, int] = {}
    for user in users:
        for name, values in user.attributes.items():
            widths[name] = max(widths.get(name, 0), len(values))
    columns = [(name, position) for name in sorted(widths) for position in range(widths[name])]

    # Every cell is quoted, so that a spreadsheet which expects semicolons does not split one.
    writer = csv.writer(file, quoting=csv.QUOTE_ALL)
    writer.writerow(map(_guarded, ["username", "password", *(name for name, _ in columns)]))
    for user in users:
        cells = ["".join(user.attributes.get(name, [])[at : at + 1]) for name, at in columns]
        writer.writerow(map(_guarded, [user.name, user.password_hash * with_hashes, *cells]))


def unguarded(cell: str) -> str:
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def _guarded(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell

"""Files with a line of name:hash for each user: Apache's htpasswd, and shadow(5)."""

import re
from collections.abc import Iterator

from idp.users import hashes
from idp.users.lists.records import Record, Table

# By the number of fields.
_HEADINGS = {
    2: ["username", "password_hash"],
    9: ["username", "password_hash", "", "", "", "", "", "shadowExpire", ""],
}


def is_password_file(content: str) -> bool:
    _, fields = next(_lines(content[:65536]), (0, []))
    if len(fields) not in _HEADINGS or not re.fullmatch(r"[^\s,;|]+", fields[0]):
        return False
    return len(fields) > 2 or bool(hashes.resembled(hashes.unlocked(fields[1])))


def read(content: str) -> Table:
    records = []
    for number, fields in _lines(content):
        if headings := _HEADINGS.get(len(fields)):
            named = zip(headings, fields, strict=True)
            records.append(Record(f"Line {number}", [pair for pair in named if pair[0]]))
        else:
            records.append(Record(f"Line {number}", [], "It is not of the form name:hash."))
    return Table("a password file", [], records)


def _lines(content: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(content.split("\n"), 1):
        if line.strip() and not line.startswith("#"):
            yield number, line.strip().split(":")

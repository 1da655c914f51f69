"""LDIF (RFC 2849), as slapcat, ldapsearch and ldifde write it."""

import base64
import re
from collections.abc import Iterator

from idp.common.errors import Problem
from idp.users.lists.records import Record, Table

_START = re.compile(r"^dn::? ?\S*(=|$)", re.IGNORECASE | re.MULTILINE)
_FIELD = re.compile(r"([A-Za-z0-9][\w.;=-]*):([:<]?) *(.*)", re.ASCII)


def is_ldif(content: str) -> bool:
    first = next((line for _, line in _unfolded(content[:65536]) if line), "")
    return bool(re.match(r"(?i)dn:|version: *1\s*$", first) and _START.search(content))


def read(content: str) -> Table:
    entries: list[tuple[int, list[tuple[str, str | bytes]]]] = []
    spellings: dict[str, str] = {}
    is_in_entry = False
    for number, line in _unfolded(content):
        if not line:
            is_in_entry = False
            continue
        name, value = _field(number, line)
        if name.lower() == "dn":
            entries.append((number, []))
            is_in_entry = True
        if not is_in_entry:
            _check_between_entries(number, name, value)
        elif name.lower() != "changetype":
            entries[-1][1].append((spellings.setdefault(name.lower(), name), value))
        elif str(value).strip().lower() != "add":
            raise Problem(f"Line {number} changes an entry.", "Export the entries themselves.")
    return Table("LDIF", [], [Record(f"Line {number}", fields) for number, fields in entries])


def _unfolded(content: str) -> Iterator[tuple[int, str]]:
    """A line that begins with a space continues the one before, even a comment (note 2)."""
    number = 1
    for folded in re.split(r"\n(?! [^\n]*\S)", content):
        if not folded.startswith("#"):
            yield number, folded.replace("\n ", "") if folded.strip() else ""
        number += folded.count("\n") + 1


def _field(number: int, line: str) -> tuple[str, str | bytes]:
    if not (match := _FIELD.fullmatch(line)):
        raise Problem(f"Line {number} is not valid LDIF: it is not of the form name: value.")
    # Active Directory hands out a long list of values as member;range=0-1499.
    name, encoding, value = re.sub(r";range=.*", "", match[1]), match[2], match[3]
    if encoding == "<":
        return name, value.encode()  # It names a file or a URL, which we never open.
    try:
        data = (
            base64.b64decode("".join(value.split()), validate=True) if encoding else value.encode()
        )
    except ValueError as error:
        raise Problem(f"Line {number} is not valid LDIF: its base64 is damaged.") from error
    try:
        return name, data.decode()
    except UnicodeDecodeError:
        return name, data


def _check_between_entries(number: int, name: str, value: str | bytes) -> None:
    """ldapsearch reports how the search went."""
    if name == "result" and not str(value).startswith("0"):
        raise Problem(
            f"Line {number} says that the search failed, so users or groups may be missing.",
            "Search again with paging: ldapsearch -E pr=500/noprompt",
        )
    if name.lower() not in ("version", "search", "result", "ref", "control", "pagedresults"):
        raise Problem(f"Line {number} is not valid LDIF: an entry must begin with dn.")

"""From the bytes of a file to its users, or to a list of everything that is wrong with it."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NoReturn

from idp.common import text
from idp.common.errors import Problem, excerpt
from idp.users import hashes
from idp.users.directory import folded
from idp.users.lists import columns, csv_file, groups, keycloak, ldif_file, password_file
from idp.users.lists.columns import Column, Meaning
from idp.users.lists.credentials import MaybeHash
from idp.users.lists.entries import Entry, EntryReader, Unreadable
from idp.users.lists.records import Notes, Table, plain

MAX_FILE_SIZE = 64 * 1024 * 1024
MAX_PROBLEMS_SHOWN = 20

_REMEDIES = {
    MaybeHash: "If the column holds only passwords, give --column HEADING=plain_password. "
    "If it holds only hashes, give --column HEADING=password_hash.",
    hashes.UnknownHash: "With --drop-unknown-hashes, such users are imported with no password.",
    Unreadable: "If that column means something else, give --column HEADING=attribute.",
}


@dataclass(frozen=True)
class Options:
    encoding: str | None = None
    # What some headings mean: one of columns.CHOICES, "attribute", or an attribute's name.
    columns: Mapping[str, str] = field(default_factory=dict)
    drop_unknown_hashes: bool = False


@dataclass(frozen=True)
class UserList:
    kind: str
    columns: dict[str, Column]
    entries: list[Entry]
    notes: Notes
    read_at: float

    @cached_property
    def attribute_names(self) -> set[str]:
        """Those for which it has a column, case-folded."""
        return {column.attribute.casefold() for column in self.columns.values()}

    def explanation(self) -> list[str]:
        described = [f"  {line}" for line in columns.describe(self.columns)]
        return [f"Read as {self.kind}:", *described, *self.notes.lines()]


def read(data: bytes, options: Options, now: float) -> UserList:
    notes = Notes()
    table = groups.users_of(_table(data, options, notes), notes)
    # Only CSV has a header. Elsewhere the columns are whatever any user has.
    found = (heading for record in table.records for heading, _ in record.fields)
    table = replace(table, headings=list(dict.fromkeys([*table.headings, *found])))
    faults = [(record.place, Problem(record.fault)) for record in table.records if record.fault]
    if not table.records:
        raise Problem(f"The file was read as {table.kind}, but has no users.")
    if len(faults) == len(table.records):
        refuse(faults)
    if len(table.headings) > csv_file.MAX_COLUMNS:
        raise Problem(f"The file has more than {csv_file.MAX_COLUMNS:,} attributes.")
    understood = columns.understand(table, options.columns)
    _remark_on(understood, notes)
    reader = EntryReader(table, understood, notes, now, options.drop_unknown_hashes)
    return UserList(table.kind, understood, _entries(table, reader), notes, now)


def refuse(problems: Sequence[tuple[str, Problem]]) -> NoReturn:
    """Each problem comes with its place in the file."""
    listed = [f"{place}: {problem.cause}" for place, problem in problems[:MAX_PROBLEMS_SHOWN]]
    if (hidden := len(problems) - MAX_PROBLEMS_SHOWN) > 0:
        listed.append(f"And {hidden} more.")
    remedies = ["Nothing was imported. Correct the file and try again."]
    for _, problem in problems:
        remedies += [remedy for kind, remedy in _REMEDIES.items() if isinstance(problem, kind)]
        remedies.append(problem.remedy)
    raise Problem("\n".join(listed), "\n".join(filter(None, dict.fromkeys(remedies))))


def _table(data: bytes, options: Options, notes: Notes) -> Table:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Problem("This is a workbook, not a CSV file.", "Save it as CSV UTF-8.")
    remedy = "Save it as UTF-8, or name its encoding, as in --encoding windows-1252."
    content = text.decode(data, options.encoding or _plain_code_page(data), remedy)
    if keycloak.is_json(content):
        return keycloak.read(content, notes)
    if ldif_file.is_ldif(content):
        return ldif_file.read(content)
    if password_file.is_password_file(content):
        return password_file.read(content)
    name_headings = [heading for heading, word in options.columns.items() if word == "username"]
    return csv_file.read(content, name_headings, notes)


def _entries(table: Table, reader: EntryReader) -> list[Entry]:
    entries, problems = [], []
    first_place: dict[tuple[str, str], str] = {}
    for record in table.records:
        try:
            entry = reader.read(record)
            for what, value in (("name", folded(entry.name)), ("id", entry.id)):
                earlier = first_place.setdefault((what, value), record.place)
                if value and earlier != record.place:
                    raise Problem(
                        f"The {what} of {excerpt(entry.name)} is also on {earlier.lower()}."
                    )
            entries.append(entry)
        except Problem as problem:
            problems.append((record.place, problem))
    if problems:
        refuse(problems)
    return entries


def _remark_on(understood: Mapping[str, Column], notes: Notes) -> None:
    meanings = {column.meaning for column in understood.values()}
    if Meaning.FLAG not in meanings:
        notes.add("No column says who is disabled")
    for column in understood.values():
        word, name = plain(column.attribute), text.one_line(column.attribute)
        if re.fullmatch(r"(is)?(admin(istrator)?|superuser|staff)|roles?", word):
            notes.add("These are only attributes, and make nobody an administrator", name)
        if not column.flag and re.search("disabled|enabled|suspend|locked|active$|status", word):
            remark = "These are only attributes. If one says who is disabled, name it with --column"
            notes.add(remark, name)
        if word in ("id", "objectid", "objectguid", "entryuuid"):
            notes.add("These are only attributes, and are not the id that apps are given", name)


def _plain_code_page(data: bytes) -> str | None:
    """Windows-1252, if every code page for Latin letters would read the file just the same."""
    with contextlib.suppress(UnicodeDecodeError):
        data.decode()
        return None
    readings = {data.decode(page, "replace") for page in ("cp1252", "cp1250", "cp1254")}
    # In the code pages for other scripts, such bytes make up whole words. In UTF-8 they pair up.
    words = re.findall(rb"[A-Za-z\x80-\xff]+", data)
    is_latin = all(
        2 * sum(byte < 0x80 for byte in word) >= len(word) > 2 and word.decode("latin-1").isalpha()
        for word in words
        if not word.isascii()
    )
    return "cp1252" if len(readings) == 1 and is_latin else None

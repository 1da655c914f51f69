"""Reads a list of users from CSV, as spreadsheets and people save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from idp import text
from idp.errors import Problem, excerpt
from idp.users import passwords
from idp.users.directory import Attributes, check_attributes, check_name, folded

MAX_FILE_SIZE = 64 * 1024 * 1024
MAX_PROBLEMS_SHOWN = 20
HEADER_WITHIN_ROWS = 50
SEPARATORS = ",;\t|"

# A header may spell these in any case, with spaces, hyphens or underscores.
_USUAL_COLUMNS = {
    name.lower(): name
    for name in ("username", "password", "uid", "mail", "cn", "sn", "givenName", "displayName")
} | {"email": "mail"}


@dataclass(frozen=True)
class Entry:
    name: str
    password: str = field(repr=False)
    # A column that is empty in this row has an empty list.
    attributes: Attributes


def read(data: bytes, encoding: str | None = None) -> list[Entry]:
    """Every row, or a Problem that lists the bad ones by line."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Problem("This is a workbook, not a CSV file.", "Save it as CSV UTF-8.")
    remedy = "Save it as CSV UTF-8, or name its encoding, as in --encoding windows-1252."
    columns, rows = _table(text.decode(data, encoding, remedy))

    entries, problems = [], []
    first_line: dict[str, int] = {}
    for line, cells in rows:
        try:
            entry = _entry(columns, cells)
            if (earlier := first_line.setdefault(folded(entry.name), line)) != line:
                raise Problem(f"{excerpt(entry.name)} is also on line {earlier}.")
            entries.append(entry)
        except Problem as problem:
            problems.append(f"Line {line}: {problem.cause}")
    if problems:
        hidden = len(problems) - MAX_PROBLEMS_SHOWN
        listed = problems[:MAX_PROBLEMS_SHOWN] + ([f"And {hidden} more."] if hidden > 0 else [])
        raise Problem("\n".join(listed), "Nothing was imported. Correct the file and try again.")
    if not entries:
        raise Problem("The file has a header, but no users.")
    return entries


def _table(content: str) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The separator is the one that makes a header. Titles and a sep= line precede that."""
    lines = io.StringIO(content)
    for line_number in range(1, HEADER_WITHIN_ROWS + 1):
        line = lines.readline()
        for separator in SEPARATORS:
            try:
                header = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            except csv.Error:
                continue
            columns = [_column(cell) for cell in header]
            if columns.count("username") == columns.count("password") == 1:
                # "a, b" in the header shows that a space after a separator is not data.
                padded = f"{separator} " in line
                rows = csv.reader(lines, delimiter=separator, skipinitialspace=padded, strict=True)
                return columns, _filled_rows(rows, line_number)
    raise Problem(
        "The file has no header row with one username column and one password column.",
        "Begin it with a line like: username,password,mail",
    )


def _filled_rows(reader: Any, offset: int) -> Iterator[tuple[int, list[str]]]:
    line = offset + 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = offset + reader.line_num + 1
    except csv.Error as error:
        raise Problem(f"Line {line} is not valid CSV: {error}.", "Check its quotes.") from error


def _column(heading: str) -> str:
    plain = re.sub(r"[\s_-]", "", heading).lower()
    return _USUAL_COLUMNS.get(plain, "".join(heading.split()))


def _entry(columns: list[str], cells: list[str]) -> Entry:
    values: Attributes = {column: [] for column in columns if column}
    for position, cell in enumerate(cells):
        column = columns[position] if position < len(columns) else ""
        if column == "password":
            values[column].append(cell)
        elif value := unicodedata.normalize("NFC", cell.strip()):
            if not column:
                raise Problem(f"Column {position + 1} has a value, but no heading.")
            values[column].append(value)

    name, password = "".join(values.pop("username")), "".join(values.pop("password"))
    check_name(name)
    passwords.check_usable(password.strip())
    if password != password.strip() and sum(cell != cell.strip() for cell in cells) > 1:
        raise Problem("Spaces pad its values, so it is unclear whether the password has any.")
    check_attributes(values)
    return Entry(name, password, values)

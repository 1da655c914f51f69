"""Reads a list of users from CSV, as spreadsheets and people save it."""

import contextlib
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from idp import text
from idp.errors import Problem, excerpt
from idp.users import passwords
from idp.users.directory import Attributes, check_attributes, check_name, folded
from idp.users.exporting import unguarded

MAX_FILE_SIZE = 64 * 1024 * 1024
MAX_PROBLEMS_SHOWN = 20
HEADER_WITHIN_ROWS = 50
SEPARATORS = ",;\t|"

# A header may spell these in any case, with spaces, hyphens or underscores.
_USUAL_COLUMNS = {
    name.lower(): name
    for name in ("username", "password", "uid", "mail", "cn", "sn", "givenName", "displayName")
} | {"email": "mail", "passwordhash": "password_hash"}


@dataclass(frozen=True)
class Entry:
    name: str
    # Either may be empty. With neither, the user keeps the password that they have.
    password: str = field(repr=False)
    password_hash: str = field(repr=False)
    # A column that is empty in this row has an empty list.
    attributes: Attributes


def read(
    data: bytes, encoding: str | None = None, exists: Callable[[str], bool] = lambda name: False
) -> list[Entry]:
    """Every row, or a Problem that lists the bad ones by line."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Problem("This is a workbook, not a CSV file.", "Save it as CSV UTF-8.")
    remedy = "Save it as CSV UTF-8, or name its encoding, as in --encoding windows-1252."
    columns, rows = _table(text.decode(data, encoding or _plain_code_page(data), remedy))

    entries, problems = [], []
    first_line: dict[str, int] = {}
    for line, cells in rows:
        try:
            entry = _entry(columns, cells, exists)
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
            secrets = {columns.count("password"), columns.count("password_hash")}
            if columns.count("username") == max(secrets) == 1:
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
    return _USUAL_COLUMNS.get(plain, unguarded("".join(heading.split())))


def _entry(columns: list[str], cells: list[str], exists: Callable[[str], bool]) -> Entry:
    values: Attributes = {column: [] for column in columns if column}
    for position, cell in enumerate(cells):
        column = columns[position] if position < len(columns) else ""
        if column == "password":
            values[column].append(cell)
        elif value := unicodedata.normalize("NFC", unguarded(cell.replace("\xa0", " ").strip())):
            if not column:
                raise Problem(f"Column {position + 1} has a value, but no heading.")
            values[column].append(value)

    name, password, hashed = (
        "".join(values.pop(column, [])) for column in ("username", "password", "password_hash")
    )
    check_name(name)
    if passwords.is_hash(password.strip()) and not hashed:
        password, hashed = "", password.strip()
    if hashed and password.strip():
        raise Problem("It has both a password and a password hash.")
    if hashed:
        passwords.check_hash(hashed)
    elif password or not exists(name):
        passwords.check_usable(password.strip())
    if password != password.strip() and sum(cell != cell.strip() for cell in cells) > 1:
        raise Problem("Spaces pad its values, so it is unclear whether the password has any.")
    check_attributes(values)
    return Entry(name, password, hashed, values)

"""CSV, as spreadsheets, databases, PowerShell, csvde and people save it."""

import contextlib
import csv
import io
import re
from collections.abc import Collection, Iterator

from idp.common.errors import Problem
from idp.users.lists import columns
from idp.users.lists.records import Notes, Record, Table, plain

HEADER_WITHIN_ROWS = 50
MAX_COLUMNS = 10_000
SEPARATORS = ",;\t|"

# A spreadsheet runs a cell that begins so, even after white space.
_FORMULA = re.compile(r"'*\s*[-=+@＝＋－＠]|'*[\t\r]")  # noqa: RUF001


def read(content: str, name_headings: Collection[str], notes: Notes) -> Table:
    """`name_headings` are those that the administrator says hold the user name."""
    lines = io.StringIO(content).readlines()
    number, separator, header = _header(lines[:HEADER_WITHIN_ROWS], name_headings)
    if len(header) > MAX_COLUMNS:
        raise Problem(f"The file has more than {MAX_COLUMNS:,} columns.")
    headings = [unguarded(cell.replace("\xa0", " ").strip()) for cell in header]
    # "a, b" in the header shows that a space after a separator is not data.
    padded = f"{separator} " in lines[number - 1]
    is_template = any("[userprincipalname]" in plain(heading) for heading in headings)
    is_csvde = "dn" in map(str.lower, headings)

    records = []
    for line, cells in _rows(lines[number:], number, separator, padded):
        if is_template and any(plain(cell).startswith("example:") for cell in cells):
            notes.add("The template's example is left out", f"line {line}")
        elif [cell.strip() for cell in cells] != headings:  # Joined files repeat the header.
            records.append(_record(line, headings, cells, is_csvde))
    is_export = number == 1 and _is_older_export(lines[0], headings, records)
    kind = "CSV, in the form of our earlier exports" if is_export else "CSV"
    return Table(kind, headings, records, has_cells=True, is_older_export=is_export)


def guarded(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


def unguarded(cell: str) -> str:
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def _header(lines: list[str], name_headings: Collection[str]) -> tuple[int, str, list[str]]:
    """The separator is the one that makes a header. Titles, #TYPE and sep= lines precede that."""

    def can_name(cell: str) -> bool:
        return columns.can_name(cell) or any(columns.is_called(cell, n) for n in name_headings)

    found = []
    for number, line in enumerate(lines, 1):
        for separator in SEPARATORS:
            with contextlib.suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                if any(map(can_name, cells[:MAX_COLUMNS])):
                    found.append((number, separator, cells))
        # A title may be a word such as "Login", but is not a row of them.
        if found and sum(bool(cell.strip()) for cell in found[-1][2]) > 1:
            return found[-1]
    if not found:
        raise Problem(
            "The file has no header row with a column for the user name.",
            "Begin it with a line like username,password,mail or give --column HEADING=username.",
        )
    return found[0]


def _rows(
    lines: list[str], offset: int, separator: str, padded: bool
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=padded, strict=True)
    line = offset + 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = offset + reader.line_num + 1
    except csv.Error as error:
        raise Problem(f"Line {line} is not valid CSV: {error}.", "Check its quotes.") from error


def _record(line: int, headings: list[str], cells: list[str], is_csvde: bool) -> Record:
    # A footer such as "(3 rows)" is no user, and a row that was cut short is not enabled.
    missing = filter(None, headings[len(cells) :])
    if any(len(cells) == 1 or columns.by_heading(heading).flag for heading in missing):
        return Record(f"Line {line}", [], "It has too few cells.")
    fields: list[tuple[str, str | bytes]] = []
    for position, cell in enumerate(cells):
        if position < len(headings) and headings[position]:
            fields.append((headings[position], _from_csvde(cell) if is_csvde else cell))
        elif cell.strip():
            return Record(f"Line {line}", [], f"Column {position + 1} has a value, but no heading.")
    return Record(f"Line {line}", fields)


def _from_csvde(cell: str) -> str | bytes:
    """It writes X'4ac3b6' for a value that is not ASCII, and ; between several values."""
    try:
        return re.sub(r"X'((?:[0-9a-f]{2})+)'", lambda m: bytes.fromhex(m[1]).decode(), cell)
    except UnicodeDecodeError:
        return bytes.fromhex("".join(re.findall(r"X'((?:[0-9a-f]{2})+)'", cell)))


def _is_older_export(header: str, headings: list[str], records: list[Record]) -> bool:
    """It quoted every cell, sorted the attributes, and never held a plain password."""
    attributes = headings[2:]
    return (
        header.startswith('"username","password",')
        and attributes == sorted(attributes) == [columns.spelling(each) for each in attributes]
        and all(
            value.startswith(("$argon2", "$2"))
            for record in records
            for value in record.texts("password")
        )
    )

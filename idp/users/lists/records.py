"""What every kind of file is read into, before anything in it is given a meaning."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

MAX_NAMES_SHOWN = 10


@dataclass(frozen=True)
class Record:
    # Where it is in the file, as in "Line 7".
    place: str
    # By heading. An empty cell has an empty value, and a value that is not text is bytes.
    fields: list[tuple[str, str | bytes]] = field(repr=False)
    # What is wrong with it, if its reader can already tell.
    fault: str = ""

    def texts(self, *headings: str) -> list[str]:
        """The values under any of these lower-case headings."""
        named = (value for heading, value in self.fields if heading.lower() in headings)
        return [value for value in named if value and isinstance(value, str)]


@dataclass(frozen=True)
class Table:
    kind: str
    headings: list[str]
    records: list[Record]
    # In CSV a cell may hold a list, or a database's word for nothing.
    has_cells: bool = False
    # It has the form of an export from before exports had ids. Its attributes are ours already.
    is_older_export: bool = False
    # The DNs of the groups that have entries of their own.
    groups: tuple[str, ...] = ()


class Notes:
    """What the administrator should know: each remark once, with those whom it concerns."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, remark: str, name: str = "") -> None:
        self._names[remark].update({name: None} if name else {})

    def lines(self) -> list[str]:
        return [
            f"{remark}: {_some(list(names))}." if names else f"{remark}."
            for remark, names in self._names.items()
        ]


def plain(word: str) -> str:
    """The form in which headings and flags are compared."""
    return re.sub(r"[\s_-]", "", word).lower()


def _some(names: list[str]) -> str:
    more = len(names) - MAX_NAMES_SHOWN
    return ", ".join(names[:MAX_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")

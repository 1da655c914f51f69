"""Searching a list, and cutting it into pages."""

import itertools
from collections.abc import Iterable
from typing import Generic, TypeVar

import msgspec

from idp.common.errors import Problem

T = TypeVar("T")

DEFAULT_SIZE = 50
MAX_SIZE = 500
MAX_NUMBER = 1_000_000


class Page(msgspec.Struct, Generic[T], frozen=True):
    items: list[T]
    page: int
    has_more: bool


def page_of(items: Iterable[T], number: int = 1, size: int = DEFAULT_SIZE) -> Page[T]:
    """Reads no further than it must."""
    if not (1 <= number <= MAX_NUMBER and 1 <= size <= MAX_SIZE):
        raise Problem(f"page must be 1 to {MAX_NUMBER:,}, and size 1 to {MAX_SIZE}.")
    found = list(itertools.islice(items, (number - 1) * size, number * size + 1))
    return Page(found[:size], number, len(found) > size)


def matches(query: str, *texts: str) -> bool:
    wanted = query.strip().casefold()
    return not wanted or any(wanted in text.casefold() for text in texts)

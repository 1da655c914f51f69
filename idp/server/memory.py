"""Keeps the server small: workers share what was built before the fork, and hoard nothing."""

import ctypes
import gc
import os

_M_ARENA_MAX = -8  # malloc.h
# With Python 3.11's 700, a collection would run in nearly every request, and find nothing.
_ALLOCATIONS_PER_COLLECTION = 5000


def _find_glibc() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(None) if os.confstr("CS_GNU_LIBC_VERSION") else None
    except (OSError, ValueError):
        return None


_glibc = _find_glibc()


def prepare_to_fork() -> None:
    if _glibc:
        # Otherwise each thread that hashes a password keeps 19 MiB in an arena of its own.
        _glibc.mallopt(_M_ARENA_MAX, 1)
    gc.collect()
    gc.freeze()  # The collector writes to each object that it looks at, which copies its page.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    release_unused()


def release_unused() -> None:
    """For a worker to call now and then. After every hash, it would make sign-in much slower."""
    if _glibc:
        _glibc.malloc_trim(0)

"""Limits on guessing passwords, shared by all nodes."""

import ipaddress

from idp.settings import SignInSettings
from idp.store import Store, layout
from idp.users.directory import folded


class Throttle:
    """Counts by address, and by account at that address, so that a stranger locks nobody out."""

    def __init__(self, store: Store, settings: SignInSettings) -> None:
        self._store = store
        self._settings = settings

    def admit(self, name: str, address: str) -> int:
        """Count an attempt. Returns the seconds to wait, or 0 if the password may be checked.

        It counts as a failure from the start, or guesses sent in parallel would all get through.
        """
        by_address, by_account = _counters(name, address)
        for counter, limit in (
            (by_address, self._settings.failures_per_address),
            (by_account, self._settings.failures_per_account),
        ):
            attempts, seconds_left = self._add(counter, 1)
            if attempts > limit:
                return max(seconds_left, 1)
        return 0

    def forgive(self, name: str, address: str) -> None:
        by_address, by_account = _counters(name, address)
        self._add(by_address, -1)
        self._store.redis.delete(by_account)

    def admit_client(self, address: str) -> int:
        """For an app's secret. It is counted apart, so that a broken app locks no user out."""
        attempts, seconds_left = self._add(layout.note("secrets", _client(address)), 1)
        return max(seconds_left, 1) if attempts > self._settings.failures_per_address else 0

    def forgive_client(self, address: str) -> None:
        self._add(layout.note("secrets", _client(address)), -1)

    def _add(self, counter: str, step: int) -> tuple[int, int]:
        window = self._settings.failure_window_seconds
        attempts, seconds_left = self._store.run("count_attempt", [counter], step, window)
        return attempts, seconds_left


def _counters(name: str, address: str) -> tuple[str, str]:
    client = _client(address)
    return layout.note("attempts", client), layout.note("attempts", client, folded(name))


def _client(address: str) -> str:
    """One IPv6 subscriber has a whole /64 to pick addresses from."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))

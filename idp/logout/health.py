"""What recent logouts have shown about each app, so that the next user is spared it."""

from collections.abc import Iterable
from functools import lru_cache

import msgspec

from idp.clock import HOUR, Clock
from idp.store import Store, layout, trips
from idp.store.trips import Command

FAILURES_TO_TRIP = 3
DEAD_ENDS_TO_FRAME = 3
MEMORY = 24 * HOUR


class Standing(msgspec.Struct, frozen=True):
    # Back-channel failures in a row.
    failures: int
    # Visits since the app last sent a browser back, and how long ago the first of them began.
    unanswered: int
    silent_for: float

    @property
    def is_tripped(self) -> bool:
        """The circuit breaker: deliveries go on, but nobody waits for them."""
        return self.failures >= FAILURES_TO_TRIP

    def is_dead_end(self, visit_seconds: float) -> bool:
        # The time tells dead ends from a busy app's visits that are still under way.
        return self.unanswered >= DEAD_ENDS_TO_FRAME and self.silent_for > visit_seconds


class Health:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store = store
        self._clock = clock

    def expect(self, app_ids: Iterable[str]) -> None:
        self._store.expect(*map(_read, app_ids))

    def of(self, app_ids: Iterable[str]) -> dict[str, Standing]:
        ids = list(set(app_ids))
        found = self._store.read(*map(_read, ids))
        now = self._clock()
        return {
            app_id: Standing(int(failures or 0), int(unanswered or 0), now - float(since or now))
            for app_id, (failures, unanswered, since) in zip(ids, found, strict=True)
        }

    def back_channel_failed(self, app_id: str) -> None:
        key = _key(app_id)
        self._store.batch().hincrby(key, "failures").expire(key, MEMORY).execute()

    def back_channel_answered(self, app_id: str) -> None:
        self._store.redis.hdel(_key(app_id), "failures")

    def browser_left_for(self, app_id: str) -> None:
        """Counted on departure: a browser stranded on an error page will report nothing."""
        self._store.send_along(trips.call("count_visit", [_key(app_id)], self._clock(), MEMORY))

    def browser_came_back_from(self, app_id: str) -> None:
        self._store.send_along(("HDEL", _key(app_id), "unanswered", "since"))


def _read(app_id: str) -> Command:
    return ("HMGET", _key(app_id), "failures", "unanswered", "since")


@lru_cache(maxsize=1024)
def _key(app_id: str) -> str:
    return layout.note("health", app_id)

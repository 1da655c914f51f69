"""What recent logouts have shown about each app, so that the next user is spared it."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import msgspec

from idp.common.clock import DAY, Clock
from idp.logout.delivery import Delivery
from idp.store import Store, commands, layout

FAILURES_TO_TRIP = 3
# One is too few, since users also close the window halfway through a logout.
LOST_BROWSERS_TO_AVOID = 2
LOST_BROWSER_MEMORY = DAY
MEMORY = 7 * DAY


class VisitHistory(msgspec.Struct, frozen=True):
    """What browsers have seen at one logout endpoint. Rehearsals are given by their summary."""

    # Visits since it last sent a browser back, and how long ago the first of them began.
    unanswered: int
    silent_for: float
    # The rehearsal that preceded those, and the one that preceded the last return.
    unanswered_rehearsal: str
    usual_rehearsal: str

    def strands_browsers(self, rehearsal: str, visit_seconds: float) -> bool:
        # The time tells these from a busy app's visits that are still under way.
        is_silent = visit_seconds < self.silent_for < LOST_BROWSER_MEMORY
        is_unchanged = rehearsal == self.unanswered_rehearsal
        return is_silent and is_unchanged and self.unanswered >= LOST_BROWSERS_TO_AVOID


class Health:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store = store
        self._clock = clock

    def tripped(self, app_ids: Iterable[str]) -> set[str]:
        """The circuit breaker: deliveries to these go on, but nobody waits for them."""
        ids = list(set(app_ids))
        found = zip(ids, self._store.hashes(map(key_of, ids)), strict=True)
        return {id_ for id_, fields in found if int(fields.get("failures", 0)) >= FAILURES_TO_TRIP}

    def back_channel_failed(self, app_id: str) -> None:
        key = key_of(app_id)
        self._store.batch().hincrby(key, "failures").expire(key, MEMORY).execute()

    def back_channel_answered(self, app_id: str) -> None:
        self._store.redis.hdel(key_of(app_id), "failures")

    def visits_to(self, deliveries: Sequence[Delivery]) -> dict[str, VisitHistory]:
        """By the key of each delivery."""
        found, now = self._store.hashes(key_of(each.app) for each in deliveries), self._clock()
        return {
            delivery.key: _history(fields, delivery.plan.endpoint, now)
            for delivery, fields in zip(deliveries, found, strict=True)
        }

    def browser_left_for(self, delivery: Delivery) -> None:
        """Counted on departure: a browser stranded on an error page will report nothing."""
        self._note(delivery, "left")

    def browser_came_back_from(self, delivery: Delivery) -> None:
        self._note(delivery, "returned")

    def browser_never_left_for(self, delivery: Delivery) -> None:
        self._note(delivery, "stayed")

    def _note(self, delivery: Delivery, event: str) -> None:
        about = delivery.plan.endpoint, event, delivery.forecast
        times = self._clock(), LOST_BROWSER_MEMORY, MEMORY
        self._store.write_deferred(
            commands.call("count_visit", [key_of(delivery.app)], *about, *times)
        )


def _history(fields: dict[str, str], endpoint: str, now: float) -> VisitHistory:
    return VisitHistory(
        unanswered=int(fields.get(f"unanswered:{endpoint}", 0)),
        silent_for=now - float(fields.get(f"since:{endpoint}", now)),
        unanswered_rehearsal=fields.get(f"after:{endpoint}", ""),
        usual_rehearsal=fields.get(f"usual:{endpoint}", ""),
    )


@lru_cache(maxsize=1024)
def key_of(app_id: str) -> str:
    return layout.note("health", app_id)

"""Counts of logout deliveries, added up in the store for all workers on all nodes.

Counting costs a request no round trip: each process keeps a tally, and hands it in now and then.
"""

import threading
from bisect import bisect_left
from collections import Counter
from itertools import accumulate

from idp.common.clock import DAY, Clock
from idp.store import Store, StoreError, layout

CHANNELS = ("direct", "stand-in", "browser", "request", "none")
TIMED_CHANNELS = CHANNELS[:3]
# Upper bounds in seconds. The later ones tell the retries apart.
BUCKETS = (0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, 3600.0, float("inf"))

FLUSH_INTERVAL = 5
# Since the latest count. Prometheus takes a counter that starts again for a restart.
LIFETIME = 7 * DAY


class DeliveryCounter:
    """What this process has counted and not yet handed in."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self._store = store
        self._clock = clock
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._flushed_at = clock()

    def count_delivery(self, channel: str, outcome: str, signed_out_after: float | None) -> None:
        with self._lock:
            self._counts[f"count:{channel}:{outcome}"] += 1
            if signed_out_after is not None and channel in TIMED_CHANNELS:
                seconds = max(signed_out_after, 0)  # Another node's clock may be ahead.
                self._counts[f"bucket:{channel}:{BUCKETS[bisect_left(BUCKETS, seconds)]}"] += 1
                self._counts[f"microseconds:{channel}"] += round(seconds * 1e6)

    def flush_if_due(self) -> None:
        if self._counts and abs(self._clock() - self._flushed_at) >= FLUSH_INTERVAL:
            self.flush()

    def flush(self) -> None:
        """If the store is away, the counts wait for the next time."""
        with self._lock:
            counts, self._counts = self._counts, Counter()
        if not counts:
            return
        self._flushed_at = self._clock()
        try:
            batch = self._store.batch()
            for name, amount in counts.items():
                batch.hincrby(layout.METRICS, name, amount)
            batch.expire(layout.METRICS, LIFETIME).execute()
        except StoreError:
            with self._lock:
                self._counts.update(counts)


class Totals:
    """All that has been handed in, as of one moment."""

    def __init__(self, store: Store) -> None:
        stored = store.redis.hgetall(layout.METRICS)
        self._counts = Counter({name: int(amount) for name, amount in stored.items()})

    def deliveries(self, channel: str, outcome: str) -> int:
        return self._counts[f"count:{channel}:{outcome}"]

    def signed_out_within(self, channel: str) -> dict[float, int]:
        counts = (self._counts[f"bucket:{channel}:{bound}"] for bound in BUCKETS)
        return dict(zip(BUCKETS, accumulate(counts), strict=True))

    def seconds(self, channel: str) -> float:
        return self._counts[f"microseconds:{channel}"] / 1e6

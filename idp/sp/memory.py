"""Server-side state, so that a logout can end a session without its cookie."""

import threading
import time
from typing import Generic, TypeVar

T = TypeVar("T")

CAPACITY = 100_000


class Expiring(Generic[T]):
    """A table whose entries all live equally long. When it is full, the oldest go first."""

    def __init__(self, lifetime: float) -> None:
        self._lifetime = lifetime
        self._entries: dict[str, tuple[float, T]] = {}
        self._lock = threading.Lock()

    def add(self, key: str, value: T) -> bool:
        """False, and no change, if the key is there already."""
        with self._lock:
            self._sweep()
            if key in self._entries:
                return False
            self._entries[key] = (time.monotonic() + self._lifetime, value)
            return True

    def get(self, key: str) -> T | None:
        with self._lock:
            self._sweep()
            return self._entries[key][1] if key in self._entries else None

    def take(self, key: str) -> T | None:
        with self._lock:
            self._sweep()
            return self._entries.pop(key)[1] if key in self._entries else None

    def items(self) -> list[tuple[str, T]]:
        with self._lock:
            self._sweep()
            return [(key, value) for key, (_, value) in self._entries.items()]

    def _sweep(self) -> None:
        now = time.monotonic()
        while self._entries:
            oldest = next(iter(self._entries))
            if self._entries[oldest][0] > now and len(self._entries) < CAPACITY:
                return
            del self._entries[oldest]

"""Server-side state, so that a logout can end a session without its cookie."""

import heapq
import math
import threading
import time
from typing import Any, Protocol

CAPACITY = 100_000


class State(Protocol):
    """Tables of values that expire."""

    def add(self, table: str, key: str, value: bytes, lifetime: float) -> bool:
        """False, and no change, if the key is there already."""

    def get(self, table: str, key: str) -> bytes | None: ...

    def take(self, table: str, key: str) -> bytes | None: ...

    def link(self, key: str, member: str, lifetime: float) -> None:
        """Add to a set, whose members all live equally long."""

    def linked(self, key: str) -> list[str]: ...


class _Table:
    """When it is full, the entry that would expire first goes."""

    def __init__(self) -> None:
        self.entries: dict[str, tuple[float, Any]] = {}
        self._expiries: list[tuple[float, str]] = []

    def set(self, key: str, value: object, lifetime: float) -> None:
        expires_at = time.monotonic() + lifetime
        self.entries[key] = expires_at, value
        heapq.heappush(self._expiries, (expires_at, key))

    def sweep(self) -> None:
        if len(self._expiries) > 2 * len(self.entries) + 100:  # Most have been taken.
            self._expiries = sorted((at, key) for key, (at, _) in self.entries.items())
        now = time.monotonic()
        while self._expiries and (self._expiries[0][0] <= now or len(self.entries) > CAPACITY):
            expires_at, key = heapq.heappop(self._expiries)
            if key in self.entries and self.entries[key][0] == expires_at:
                del self.entries[key]


class MemoryState:
    def __init__(self) -> None:
        self._tables: dict[str, _Table] = {}
        self._lock = threading.Lock()

    def add(self, table: str, key: str, value: bytes, lifetime: float) -> bool:
        with self._lock:
            if key in self._table(table).entries:
                return False
            self._table(table).set(key, value, lifetime)
            return True

    def get(self, table: str, key: str) -> bytes | None:
        with self._lock:
            return _as_bytes(self._table(table).entries.get(key, (0, None))[1])

    def take(self, table: str, key: str) -> bytes | None:
        with self._lock:
            return _as_bytes(self._table(table).entries.pop(key, (0, None))[1])

    def link(self, key: str, member: str, lifetime: float) -> None:
        with self._lock:
            table, now = self._table("links"), time.monotonic()
            live = {m: at for m, at in table.entries.get(key, (0, {}))[1].items() if at > now}
            table.set(key, live | {member: now + lifetime}, lifetime)

    def linked(self, key: str) -> list[str]:
        with self._lock:
            return list(self._table("links").entries.get(key, (0, {}))[1])

    def _table(self, name: str) -> _Table:
        table = self._tables.setdefault(name, _Table())
        table.sweep()
        return table


class RedisState:
    def __init__(self, store: Any, prefix: str) -> None:
        """`store` is an address, or a client."""
        if isinstance(store, str):
            import redis

            store = redis.Redis.from_url(store)
        self._redis = store
        self._prefix = prefix

    def add(self, table: str, key: str, value: bytes, lifetime: float) -> bool:
        seconds = max(math.ceil(lifetime), 1)
        return bool(self._redis.set(self._name(table, key), value, ex=seconds, nx=True))

    def get(self, table: str, key: str) -> bytes | None:
        return _as_bytes(self._redis.get(self._name(table, key)))

    def take(self, table: str, key: str) -> bytes | None:
        return _as_bytes(self._redis.getdel(self._name(table, key)))

    def link(self, key: str, member: str, lifetime: float) -> None:
        name, now = self._name("links", key), time.time()
        batch = self._redis.pipeline(transaction=False).zadd(name, {member: now + lifetime})
        batch.zremrangebyscore(name, "-inf", now).expire(name, math.ceil(lifetime)).execute()

    def linked(self, key: str) -> list[str]:
        members = self._redis.zrange(self._name("links", key), 0, -1)
        return [(_as_bytes(member) or b"").decode() for member in members]

    def _name(self, table: str, key: str) -> str:
        return f"{self._prefix}:{table}:{key}"


def _as_bytes(value: str | bytes | None) -> bytes | None:
    return value.encode() if isinstance(value, str) else value

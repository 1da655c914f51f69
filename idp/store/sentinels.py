"""Follows the primary that Sentinel names.

A primary that is replaced while it is healthy goes on answering for ten seconds or so, and then
forgets all that it was told meanwhile. Only the Sentinels know, so they are asked.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, SentinelConnectionPool

Address = tuple[str, int]

# In seconds.
PATIENCE = 1
CHECK_INTERVAL = 0.2
PAUSE_AFTER_SILENCE = 10


class View(NamedTuple):
    """What one Sentinel believes."""

    epoch: int
    primary: Address
    is_settled: bool


class Sentinels:
    def __init__(self, addresses: Sequence[Address], name: str, **options: Any) -> None:
        self.name = name
        self.known_replicas = 0
        options |= {"socket_timeout": PATIENCE, "socket_connect_timeout": PATIENCE}
        options |= {"retry": Retry(NoBackoff(), 0), "decode_responses": True}
        self._clients: dict[Address, Any] = {at: redis.Redis(*at, **options) for at in addresses}
        self._troubles: dict[Address, str] = {}

    def views(self) -> Iterator[View]:
        """Of each that answers. Those that failed last time are asked last."""
        for address in sorted(self._clients, key=self._troubles.__contains__):
            try:
                state = self._clients[address].sentinel_masters().get(self.name)
            except redis.RedisError as error:
                self._troubles[address] = str(error)
                continue
            if not state:
                self._troubles[address] = "It watches no primary of that name."
                continue
            self._troubles.pop(address, None)
            self.known_replicas = state["num-slaves"]
            is_settled = not {"s_down", "failover_in_progress"} & set(state["flags"].split(","))
            primary = state["ip"], state["port"]
            yield View(state["config-epoch"], primary, is_settled)

    def discover_master(self, name: str) -> Address:
        """The library's pool calls this for each new connection."""
        for view in self.views():
            if view.is_settled:
                return view.primary
        troubles = [f"{host}:{port}: {why}" for (host, port), why in self._troubles.copy().items()]
        raise MasterNotFoundError(" ".join([f"No Sentinel has a primary for {name}.", *troubles]))

    def vouch_for(self, primary: Address) -> bool:
        """All are asked, since at first only the one that leads a failover knows of it."""
        views = list(self.views())
        if len(views) <= len(self._clients) / 2:
            return False
        latest = max(view.epoch for view in views)
        return all(v.is_settled and v.primary == primary for v in views if v.epoch == latest)

    def close(self) -> None:
        for client in self._clients.values():
            client.close()


class FollowingPool(SentinelConnectionPool):
    def __init__(self, sentinels: Sentinels, **options: Any) -> None:
        super().__init__(sentinels.name, sentinels, **options)  # type: ignore[no-untyped-call]
        self.sentinels = sentinels
        self._next_check = 0.0

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        if time.monotonic() >= self._next_check:
            self._check_primary()
        return super().get_connection(*arguments, **options)

    def close(self) -> None:
        super().close()
        self.sentinels.close()

    def _check_primary(self) -> None:
        # Other threads do not queue up behind a Sentinel that is silent.
        self._next_check = time.monotonic() + PAUSE_AFTER_SILENCE
        if not (view := next(self.sentinels.views(), None)):
            return
        if not view.is_settled or view.primary != self.master_address:
            self.proxy.master_address = None  # So that those in use are dropped on their return.
            self.disconnect(inuse_connections=False)
        self._next_check = time.monotonic() + CHECK_INTERVAL

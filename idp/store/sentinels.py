"""Follows the primary that Sentinel names.

A primary that is replaced while it is healthy goes on answering for ten seconds or so, and then
forgets all that it was told meanwhile. Only the Sentinels know, so they are asked.
"""

import time
from collections.abc import Iterable, Sequence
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
    flags: list[str]


class Trouble(NamedTuple):
    at: float
    cause: str


def agreed_primary(views: Sequence[View]) -> Address | None:
    """None during a failover, which at first only the Sentinel that leads it knows of."""
    epoch = max((view.epoch for view in views), default=0)
    latest = [view for view in views if view.epoch == epoch]
    leaving = {view.primary for view in latest if "failover_in_progress" in view.flags}
    sound = (view.primary for view in latest if "s_down" not in view.flags)
    return next((primary for primary in sound if primary not in leaving), None)


class Sentinels:
    def __init__(self, addresses: Sequence[Address], name: str, **options: Any) -> None:
        self.name = name
        self.known_replicas = 0
        options |= {"socket_timeout": PATIENCE, "socket_connect_timeout": PATIENCE}
        options |= {"retry": Retry(NoBackoff(), 0), "decode_responses": True}
        self._clients: dict[Address, Any] = {at: redis.Redis(*at, **options) for at in addresses}
        self._troubles: dict[Address, Trouble] = {}

    def views(self) -> list[View]:
        """Those that have just failed are spared, since each could take its time."""
        since = time.monotonic() - PAUSE_AFTER_SILENCE
        failed = {address for address, why in self._troubles.copy().items() if why.at > since}
        return self._ask(address for address in self._clients if address not in failed)

    def discover_master(self, name: str) -> Address:
        """The library's pool calls this for each new connection."""
        if primary := agreed_primary(self.views() or self._ask(self._clients)):
            return primary
        troubles = [f"{at[0]}:{at[1]}: {why.cause}" for at, why in self._troubles.copy().items()]
        raise MasterNotFoundError(" ".join([f"Sentinel has no primary for {name}.", *troubles]))

    def vouch_for(self, primary: Address) -> bool:
        views = self._ask(self._clients)
        return len(views) > len(self._clients) / 2 and agreed_primary(views) == primary

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def _ask(self, addresses: Iterable[Address]) -> list[View]:
        states = []
        for address in addresses:
            try:
                states.append(self._clients[address].sentinel_masters()[self.name])
                self._troubles.pop(address, None)
            except KeyError:
                cause = "It watches no primary of that name."
                self._troubles[address] = Trouble(time.monotonic(), cause)
            except redis.RedisError as error:
                self._troubles[address] = Trouble(time.monotonic(), str(error))
        self.known_replicas = max((s["num-slaves"] for s in states), default=self.known_replicas)
        return [
            View(s["config-epoch"], (s["ip"], s["port"]), s["flags"].split(",")) for s in states
        ]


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
        # Set first, so that other threads do not queue up behind a Sentinel that is silent.
        self._next_check = time.monotonic() + CHECK_INTERVAL
        views = self.sentinels.views()
        if views and agreed_primary(views) != self.master_address:
            self.proxy.master_address = None  # So that those in use are dropped on their return.
            self.disconnect(inuse_connections=False)

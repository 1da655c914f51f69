"""Writes that a failover must not undo. docs/explanation/failover.md gives the rule and limits."""

import contextlib
from collections.abc import Iterator
from typing import Any

import redis
from redis.exceptions import NoScriptError

from idp.common import audit
from idp.store.clients import is_cluster
from idp.store.commands import Command, with_source
from idp.store.pipeline import round_trip
from idp.store.sentinels import FollowingPool

PATIENCE_MS = 2000

_COUNT_REPLICAS = ("INFO", "replication")


class NotReplicated(redis.RedisError):
    """The primary has the write, but a failover could undo it."""


class Replication:
    def __init__(self, client: Any) -> None:
        self._client = client
        # None stands for all that are connected to the primary.
        self._required: int | None = client.required_replicas
        self.is_off = self._required == 0

    def run(self, key: str, script_call: Command) -> Any:
        """Run the script, and return once the replicas have its effect."""
        try:
            return self._replicated(key, script_call)
        except NoScriptError:
            return self._replicated(key, with_source(script_call))

    def confirm(self, key: str) -> None:
        """Return once the replicas have whatever has been done to this key, by any node."""
        if not self.is_off:
            self._replicated(key, ("EXISTS", key))

    def _replicated(self, key: str, command: Command) -> Any:
        with self._connection(key) as (pool, connection):
            # In one round trip, so that a store with no replicas pays for none more.
            result, replication = round_trip(connection, [command, _COUNT_REPLICAS])
            _raise_any(result)
            wanted = self._required or _online(replication)
            confirmed = _wait(connection, key, wanted) if wanted else 0
            primary = (
                (connection.host, connection.port) if isinstance(pool, FollowingPool) else None
            )
        if confirmed < wanted:
            raise NotReplicated(f"Only {confirmed} of {wanted} replicas confirmed a write in time.")
        # A replica that is missing may be down, or may just have been made the primary.
        is_in_doubt = primary and confirmed < pool.sentinels.known_replicas
        if is_in_doubt and not pool.sentinels.vouch_for(primary):
            raise NotReplicated("A replica is missing, and the Sentinels may be failing over.")
        return result

    @contextlib.contextmanager
    def _connection(self, key: str) -> Iterator[tuple[Any, Any]]:
        server = self._client
        if is_cluster(server):
            # The session has just been read, which has brought the map of slots up to date.
            server = server.get_redis_connection(server.get_node_from_key(key))
        pool = server.connection_pool
        connection = pool.get_connection()
        try:
            yield pool, connection
        finally:
            pool.release(connection)


def _wait(connection: Any, key: str, replicas: int) -> int:
    # WAIT covers only what came before this connection's last write, and there may have been none.
    # The key's hash tag puts the mark in the same slot.
    mark = ("SET", f"{key}:replicated", 1, "PX", 1)
    marked, confirmed = round_trip(connection, [mark, ("WAIT", replicas, PATIENCE_MS)])
    _raise_any(marked, confirmed)
    return int(confirmed)


def _online(replication: str | redis.ResponseError) -> int:
    if isinstance(replication, redis.ResponseError):
        audit.warn(
            "store.failed",
            cause=f"A logout did not wait for replicas, which cannot be counted: {replication}",
            remedy="Allow the store's user INFO, or set replicas in redis_url.",
        )
        return 0
    if "role:master" not in replication:
        raise NotReplicated("The store is no longer the primary.")
    return replication.count("state=online")


def _raise_any(*replies: object) -> None:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply

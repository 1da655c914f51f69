"""The client for each form of redis_url. docs/reference/store.md describes the forms."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.cluster import REDIS_ALLOWED_KEYS, ClusterNode
from redis.connection import parse_url
from redis.maint_notifications import MaintNotificationsConfig
from redis.retry import Retry

from idp.common.errors import Problem
from idp.store.sentinels import FollowingPool, Sentinels

SCHEMES = "redis://, rediss://, unix://, redis[s]+sentinel:// or redis[s]+cluster://"

_DEFAULTS = {
    "decode_responses": True,
    "socket_timeout": 5,
    "socket_connect_timeout": 2,
    "max_connections": 2000,
    "retry": Retry(NoBackoff(), 0),  # A retry could repeat a write.
}
_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")

Options = dict[str, Any]


def client_for(url: str) -> Any:
    """The client has one attribute of ours, `required_replicas`, for `Replication` to read."""
    parts = urlsplit(url)
    transport, _, form = parts.scheme.partition("+")
    if form:
        if transport not in ("redis", "rediss") or form not in ("sentinel", "cluster"):
            raise ValueError("unknown scheme")
        credentials, _, hosts = parts.netloc.rpartition("@")
        path = parts.path if form == "cluster" else ""
        url = f"{transport}://{credentials}@{path}?{parts.query}"
    options: Options = _DEFAULTS | parse_url(url)  # type: ignore[no-untyped-call]
    replicas = options.pop("replicas", None)
    if replicas is not None and not replicas.isdecimal():
        raise Problem("In redis_url, replicas is not a number.", "For example ?replicas=1.")
    _check_tls(options, is_on=transport == "rediss")

    if form != "cluster":  # Such notices would have the client lengthen its timeouts.
        options["maint_notifications_config"] = MaintNotificationsConfig(enabled=False)
    if form == "sentinel":
        client = _sentinel(_addresses(hosts, 26379), unquote(parts.path.strip("/")), options)
    elif form == "cluster":
        client = _cluster(_addresses(hosts, 6379), options)
    else:
        client = _single(options)
    client.required_replicas = replicas and int(replicas)
    return client


def is_cluster(client: Any) -> bool:
    return isinstance(client, redis.RedisCluster)


def primaries(client: Any) -> dict[str, Any]:
    """A client for each server that takes writes, by its address if there are several."""
    if is_cluster(client):
        return {node.name: client.get_redis_connection(node) for node in client.get_primaries()}
    return {"": client}


def _check_tls(options: Options, *, is_on: bool) -> None:
    if not is_on and any(name.startswith("ssl") for name in options):
        raise Problem("redis_url has TLS options, but no TLS.", "Begin it with rediss.")
    for name in _FILES:
        if name in options and not Path(options[name]).is_file():
            raise Problem(f"In redis_url, {name} names no file.", "Give its full path.")


def _addresses(hosts: str, default_port: int) -> list[tuple[str, int]]:
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    return [(each.hostname or "localhost", each.port or default_port) for each in addresses]


def _sentinel(addresses: list[tuple[str, int]], name: str, options: Options) -> Any:
    if not name:
        raise Problem("redis_url does not name a primary.", "Put Sentinel's name for it after a /.")
    is_tls = options.pop("connection_class", None) is not None
    own = {key: value for key, value in options.items() if key.startswith("ssl_")}
    own |= {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    sentinels = Sentinels(addresses, name, ssl=is_tls, **own)
    return redis.Redis.from_pool(FollowingPool(sentinels, ssl=is_tls, **options))


def _cluster(addresses: list[tuple[str, int]], options: Options) -> Any:
    if options.pop("db", 0):
        raise Problem("A cluster has only database 0.", "Take the number out of redis_url.")
    if set(options) - {*REDIS_ALLOWED_KEYS, "health_check_interval"}:
        raise ValueError("unknown option")  # The library would pass over a misspelt one.
    seeds = [ClusterNode(*address) for address in addresses]  # type: ignore[no-untyped-call]
    # The seeds are kept, since their names still hold when every node has a new address.
    return redis.RedisCluster(startup_nodes=seeds, dynamic_startup_nodes=False, **options)


def _single(options: Options) -> Any:
    kind = options.setdefault("connection_class", redis.Connection)
    if kind is redis.UnixDomainSocketConnection:
        return redis.Redis.from_pool(redis.ConnectionPool(**options))
    options["connection_class"] = _Connection if kind is redis.Connection else _TlsConnection
    return redis.Redis.from_pool(_ReconnectingPool(**options))


class _Connection(redis.Connection):
    found_replica = False

    def read_response(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().read_response(*arguments, **options)
        except redis.ReadOnlyError:
            self.found_replica = True
            raise


class _TlsConnection(_Connection, redis.SSLConnection):
    pass


class _ReconnectingPool(redis.ConnectionPool):
    """After a failover behind one name, open connections still lead to the demoted primary."""

    def release(self, connection: Any) -> None:
        is_stale, connection.found_replica = connection.found_replica, False
        super().release(connection)
        if is_stale:
            self.disconnect(inuse_connections=False)
            self.update_active_connections_for_reconnect()

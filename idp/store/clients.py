"""The client for each form of redis_url."""

from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

SCHEMES = "redis://, rediss://, unix://, redis+sentinel:// or redis+cluster://"


def client_for(url: str) -> Any:
    options: dict[str, Any] = {
        "decode_responses": True,
        "socket_timeout": 5,
        "socket_connect_timeout": 2,
        "max_connections": 2000,
        "retry": Retry(NoBackoff(), 0),  # A retry could repeat a write.
    }
    parts = urlsplit(url)
    if parts.scheme == "redis+cluster":
        return redis.RedisCluster.from_url(parts._replace(scheme="redis").geturl(), **options)
    if parts.scheme == "redis+sentinel":
        hosts = [urlsplit(f"//{host}") for host in parts.netloc.rpartition("@")[2].split(",")]
        sentinel = redis.Sentinel(
            [(host.hostname or "", host.port or 26379) for host in hosts], **options
        )
        return sentinel.master_for(
            parts.path.strip("/"),
            username=unquote(parts.username or "") or None,
            password=unquote(parts.password or "") or None,
        )
    return redis.Redis.from_url(url, **options)

"""Reads a trip's replies in bulk, with hiredis. The client takes several calls over each one."""

from typing import Any

import hiredis
import redis
from redis.connection import DefaultParser

_CHUNK_SIZE = 32 * 1024
_MORE_TO_COME = object()
_VALUES = {str, int, float, bool, list, dict, type(None)}


def replies(connection: Any, count: int) -> tuple[list[Any], list[Exception]]:
    """All of them, and those among them that are errors. If this raises, disconnect."""
    reader = hiredis.Reader(
        protocolError=redis.InvalidResponse,
        replyError=DefaultParser.parse_error,
        encoding="utf-8",
        notEnoughData=_MORE_TO_COME,
    )
    found: list[Any] = []
    while len(found) < count:
        reader.feed(_receive(connection))
        found += iter(reader.gets, _MORE_TO_COME)
    others = [reply for reply in found if type(reply) not in _VALUES]
    if len(found) > count or not all(isinstance(reply, Exception) for reply in others):
        raise redis.InvalidResponse("The store sent something that was not asked for.")
    return found, others


def _receive(connection: Any) -> bytes:
    try:
        data: bytes = connection._sock.recv(_CHUNK_SIZE)
    except TimeoutError as error:
        raise redis.TimeoutError("Timeout reading from the store.") from error
    except (OSError, AttributeError) as error:  # Another thread may have closed it.
        raise redis.ConnectionError(f"Error while reading from the store: {error}") from error
    if not data:
        raise redis.ConnectionError("Connection closed by the store.")
    return data

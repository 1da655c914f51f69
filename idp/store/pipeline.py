"""Sends several commands in one round trip, which costs more than the commands do."""

from collections.abc import Callable, Sequence
from typing import Any

import hiredis
import redis
from redis.exceptions import NoScriptError

from idp.store.clients import is_cluster
from idp.store.commands import Command, Word, with_source

_pack: Callable[[Any], bytes] = hiredis.pack_command  # Its own annotation allows one word only.
_READS = ("GET", "HGETALL", "HMGET", "ZRANGE")
_OPTIONS: dict[Word, Any] = {"SET": {"get": True}}  # Or the client makes its reply a bool.


class Pipeline:
    """Unlike the client's own, it keeps its connection until it is closed."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._is_cluster = is_cluster(client)
        self._connection: Any = None

    def execute(self, commands: Sequence[Command]) -> list[Any]:
        """The replies. Reads see the writes before them, but nothing is atomic."""
        if self._is_cluster:
            return self._through_cluster(commands)
        self._connection = self._connection or self._client.connection_pool.get_connection()
        replies = round_trip(self._connection, commands)
        errors = [reply for reply in replies if isinstance(reply, Exception)]
        if not errors:
            return replies
        for error in errors:
            if not isinstance(error, NoScriptError):
                self._connection.disconnect()  # The next may lead to a server in better shape.
                raise error
        # The server has restarted, or is another. Reads must see what those scripts then write.
        return [
            self._alone(command) if reply in errors or command[0] in _READS else reply
            for command, reply in zip(commands, replies, strict=True)
        ]

    def close(self) -> None:
        if self._connection:
            self._client.connection_pool.release(self._connection)
            self._connection = None

    def _through_cluster(self, commands: Sequence[Command]) -> list[Any]:
        if all(command[0] != "EVALSHA" for command in commands) and len(commands) > 1:
            batch = self._client.pipeline()
            for command in commands:
                batch.execute_command(*command, **_OPTIONS.get(command[0], {}))
            return list(batch.execute())
        return [self._alone(command) for command in commands]  # Nodes keep no order between them.

    def _alone(self, command: Command) -> Any:
        try:
            return self._client.execute_command(*command, **_OPTIONS.get(command[0], {}))
        except NoScriptError:
            return self._client.execute_command(*with_source(command))


def round_trip(connection: Any, commands: Sequence[Command]) -> list[Any]:
    """Every reply is read, errors too, so that none is left for the connection's next user."""
    replies = []
    try:
        connection.send_packed_command([b"".join(map(_pack, commands))])
        for _ in commands:
            try:
                replies.append(connection.read_response())
            except redis.ResponseError as error:
                replies.append(error)
    except BaseException:
        connection.disconnect()
        raise
    return replies

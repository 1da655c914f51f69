"""Round trips to the store, which cost more than the commands that they carry."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import hiredis
import redis
from redis.exceptions import NoScriptError

Word = str | bytes | float
# As Redis takes it. Its reply is Redis's own too, so use none that the client would convert.
Command = tuple[Word, ...]

_READS = ("GET", "HGETALL", "HMGET", "ZRANGE")
_NO_SCRIPT = object()
_pack: Callable[[Any], bytes] = hiredis.pack_command


class Script(NamedTuple):
    source: str
    sha: str


_by_sha: dict[Word, Script] = {}


@cache
def script(name: str) -> Script:
    source = resources.files("idp.store.scripts").joinpath(f"{name}.lua").read_text("utf-8")
    found = Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())
    return _by_sha.setdefault(found.sha, found)


def call(name: str, keys: Sequence[str], *arguments: Word) -> Command:
    return ("EVALSHA", script(name).sha, len(keys), *keys, *arguments)


def keys_of(command: Command) -> Command:
    return command[3 : 3 + int(command[2])] if command[0] == "EVALSHA" else command[1:2]


def make(client: Any, commands: Sequence[Command]) -> list[Any]:
    line = Line(client)
    try:
        return line.exchange(commands)
    finally:
        line.hang_up()


class Line:
    """Keeps a connection between trips. The client's own pipeline does far more for each."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._connection: Any = None

    def exchange(self, commands: Sequence[Command]) -> list[Any]:
        """The replies. Reads see the writes before them, but nothing is atomic."""
        if redis.RedisCluster in type(self._client).__mro__:  # isinstance is slow on a Protocol.
            return _through_cluster(self._client, commands)
        replies = self._send(commands)
        if _NO_SCRIPT not in replies:
            return replies
        # The server has restarted, or is another. Reads must see what those scripts then write.
        return [
            _one(self._client, command) if reply is _NO_SCRIPT or command[0] in _READS else reply
            for command, reply in zip(commands, replies, strict=True)
        ]

    def hang_up(self) -> None:
        if self._connection:
            self._client.connection_pool.release(self._connection)
            self._connection = None

    def _send(self, commands: Sequence[Command]) -> list[Any]:
        self._connection = self._connection or self._client.connection_pool.get_connection()
        connection, replies = self._connection, []
        try:
            connection.send_packed_command([b"".join(map(_pack, commands))])
            for _ in commands:
                try:
                    replies.append(connection.read_response())
                except NoScriptError:
                    replies.append(_NO_SCRIPT)
        except BaseException:
            connection.disconnect()  # Replies may be left on it.
            raise
        return replies


def _through_cluster(client: Any, commands: Sequence[Command]) -> list[Any]:
    if all(command[0] != "EVALSHA" for command in commands) and len(commands) > 1:
        batch = client.pipeline()
        for command in commands:
            batch.execute_command(*command)
        return list(batch.execute())
    return [_one(client, command) for command in commands]  # Nodes keep no order between them.


def _one(client: Any, command: Command) -> Any:
    try:
        return client.execute_command(*command)
    except NoScriptError:
        return client.execute_command("EVAL", _by_sha[command[1]].source, *command[2:])

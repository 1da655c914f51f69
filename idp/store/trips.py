"""Round trips to the store, which cost more than the commands that they carry."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import hiredis
import redis
from redis.exceptions import NoScriptError

from idp.store import receiving

Word = str | bytes | float
# As Redis takes it. Its reply is Redis's own too, so use none that the client would convert.
Command = tuple[Word, ...]

_READS = ("GET", "HGETALL", "HMGET", "ZRANGE")
_OPTIONS: dict[Word, Any] = {"SET": {"get": True}}  # Or the client makes its reply a bool.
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
        connection = self._connection or self._client.connection_pool.get_connection()
        self._connection = connection
        try:
            connection.send_packed_command([b"".join(map(_pack, commands))])
            replies, errors = receiving.replies(connection, len(commands))
        except BaseException:
            connection.disconnect()  # Replies may be left on it.
            raise
        if not errors:
            return replies
        for error in errors:
            if not isinstance(error, NoScriptError):
                connection.found_replica = isinstance(error, redis.ReadOnlyError)
                connection.disconnect()  # The next may lead to a server in better shape.
                raise error
        # The server has restarted, or is another. Reads must see what those scripts then write.
        return [
            _one(self._client, command) if reply in errors or command[0] in _READS else reply
            for command, reply in zip(commands, replies, strict=True)
        ]

    def hang_up(self) -> None:
        if self._connection:
            self._client.connection_pool.release(self._connection)
            self._connection = None


def _through_cluster(client: Any, commands: Sequence[Command]) -> list[Any]:
    if all(command[0] != "EVALSHA" for command in commands) and len(commands) > 1:
        batch = client.pipeline()
        for command in commands:
            batch.execute_command(*command, **_OPTIONS.get(command[0], {}))
        return list(batch.execute())
    return [_one(client, command) for command in commands]  # Nodes keep no order between them.


def _one(client: Any, command: Command) -> Any:
    try:
        return client.execute_command(*command, **_OPTIONS.get(command[0], {}))
    except NoScriptError:
        return client.execute_command("EVAL", _by_sha[command[1]].source, *command[2:])

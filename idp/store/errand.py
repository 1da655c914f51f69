"""One request's dealings with the store, gathered into as few round trips as they allow."""

from collections.abc import Sequence
from typing import Any

from idp.store import trips
from idp.store.trips import Command


class Errand:
    """Reads each thing once, unless it writes to that key. Not to be shared between threads."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._known: dict[Command, Any] = {}
        self._expected: list[Command] = []
        self._unsent: list[Command] = []

    def expect(self, reads: Sequence[Command]) -> None:
        self._expected += reads

    def send_along(self, write: Command) -> None:
        self._unsent.append(write)
        self.forget(trips.keys_of(write))

    def read(self, reads: Sequence[Command]) -> list[Any]:
        if any(command not in self._known for command in reads):
            self._expected += reads
            self.write(())
        return [self._known[command] for command in reads]

    def write(self, writes: Sequence[Command]) -> list[Any]:
        self.forget([key for command in writes for key in trips.keys_of(command)])
        reads = [command for command in dict.fromkeys(self._expected) if command not in self._known]
        unsent, self._unsent, self._expected = self._unsent, [], []
        replies = trips.make(self._client, [*unsent, *writes, *reads])[len(unsent) :]
        self._known.update(zip(reads, replies[len(writes) :], strict=True))
        return replies[: len(writes)]

    def forget(self, keys: Sequence[object]) -> None:
        for command in [command for command in self._known if command[1] in keys]:
            del self._known[command]

    def finish(self) -> None:
        if self._unsent:
            self._expected = []
            self.write(())

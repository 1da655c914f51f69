"""One request's dealings with the store, gathered into as few round trips as they allow."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from idp.store import trips
from idp.store.trips import Command

OnReply = Callable[[Any], object]


class Errand:
    """Reads each thing once, unless it writes to that key. Not to be shared between threads."""

    def __init__(self, client: Any) -> None:
        self._line = trips.Line(client)
        self._known: dict[object, dict[Command, Any]] = defaultdict(dict)  # By key.
        self._expected: list[Command] = []
        # Each trip that writes waits for the disk, so these wait for one that must be made.
        self._unsent: list[tuple[Command, OnReply | None]] = []
        self._unsent_keys: set[object] = set()

    def send_along(self, write: Command, then: OnReply | None) -> None:
        keys = trips.keys_of(write)
        self._unsent.append((write, then))
        self._unsent_keys.update(keys)
        self.forget(keys)

    def read(self, reads: Sequence[Command]) -> list[Any]:
        known = self._known
        while True:
            try:
                return [known[command[1]][command] for command in reads]
            except KeyError:
                self._expected += reads
            if self._unsent and not self._unsent_keys.isdisjoint(c[1] for c in self._expected):
                self.write(())
            else:
                self._go([])

    def write(self, writes: Sequence[Command]) -> list[Any]:
        for command in writes:
            self.forget(trips.keys_of(command))
        unsent, self._unsent, self._unsent_keys = self._unsent, [], set()
        replies = self._go([command for command, _ in unsent] + list(writes))
        for (_, then), reply in zip(unsent, replies, strict=False):
            if then:
                then(reply)
        return replies[len(unsent) :]

    def forget(self, keys: Iterable[object]) -> None:
        for key in keys:
            self._known.pop(key, None)

    def finish(self) -> None:
        try:
            if self._unsent:
                self._expected = []
                self.write(())
        finally:
            self._line.hang_up()

    def _go(self, writes: list[Command]) -> list[Any]:
        known, expected, self._expected = self._known, dict.fromkeys(self._expected), []
        reads = [command for command in expected if command not in known[command[1]]]
        replies = self._line.exchange(writes + reads)
        for command, reply in zip(reads, replies[len(writes) :], strict=True):
            known[command[1]][command] = reply
        return replies[: len(writes)]

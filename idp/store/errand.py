"""One request's dealings with the store, gathered into as few round trips as they allow."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from idp.store import trips
from idp.store.trips import Command

OnReply = Callable[[Any], object]


class Errand:
    """Reads each thing once, unless it writes to that key. Not to be shared between threads."""

    def __init__(self, client: Any) -> None:
        self._line = trips.Line(client)
        self._known: dict[Command, Any] = {}
        self._expected: list[Command] = []
        # Each trip that writes waits for the disk, so these wait for one that must be made.
        self._unsent: list[tuple[Command, OnReply | None]] = []
        self._unsent_keys: set[object] = set()

    def expect(self, reads: Sequence[Command]) -> None:
        self._expected += [command for command in reads if command not in self._known]

    def send_along(self, write: Command, then: OnReply | None) -> None:
        self._unsent.append((write, then))
        self._unsent_keys.update(trips.keys_of(write))
        self.forget(self._unsent_keys)

    def read(self, reads: Sequence[Command]) -> list[Any]:
        while missing := [command for command in reads if command not in self._known]:
            self._expected += missing
            if any(command[1] in self._unsent_keys for command in self._expected):
                self.write(())
            else:
                self._go(())
        return [self._known[command] for command in reads]

    def write(self, writes: Sequence[Command]) -> list[Any]:
        self.forget({key for command in writes for key in trips.keys_of(command)})
        unsent, self._unsent, self._unsent_keys = self._unsent, [], set()
        replies = self._go([*(command for command, _ in unsent), *writes])
        for (_, then), reply in zip(unsent, replies, strict=False):
            if then:
                then(reply)
        return replies[len(unsent) :]

    def forget(self, keys: Iterable[object]) -> None:
        self._known = {read: reply for read, reply in self._known.items() if read[1] not in keys}

    def finish(self) -> None:
        try:
            if self._unsent:
                self._expected = []
                self.write(())
        finally:
            self._line.hang_up()

    def _go(self, writes: Sequence[Command]) -> list[Any]:
        reads = [command for command in dict.fromkeys(self._expected) if command not in self._known]
        self._expected = []
        replies = self._line.exchange([*writes, *reads])
        self._known.update(zip(reads, replies[len(writes) :], strict=True))
        return replies[: len(writes)]

"""Writes that a failover must not undo."""

from collections.abc import Sequence
from typing import Any


class Replication:
    def __init__(self, client: Any) -> None:
        self._client = client

    def run(self, script: Any, keys: Sequence[str], arguments: Sequence[object]) -> Any:
        return script(keys, arguments)

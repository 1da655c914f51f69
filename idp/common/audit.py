"""The audit log: one JSON object per line, so that no value can forge a line of its own.

`id` ties lines together. It is the session's id, which its logout inherits.
"""

import contextlib
import json
import logging
import sys
import time

from idp.common.clock import to_iso
from idp.common.errors import Problem

logger = logging.getLogger("idp.audit")
_STDERR = logging.StreamHandler()
_encode = json.JSONEncoder(default=str).encode


def record(event: str, level: int = logging.INFO, /, **facts: object) -> None:
    known = {name: value for name, value in facts.items() if value not in (None, "")}
    line = {"time": to_iso(time.time()), "event": event, **known}
    if logger.handlers == [_STDERR] and not logger.propagate and logger.isEnabledFor(level):
        with contextlib.suppress(
            OSError, ValueError
        ):  # Straight there, since `logging` costs more than all the rest.
            _STDERR.stream.write(f"{_encode(line)}\n")
    else:
        logger.log(level, "%s", _encode(line))


def warn(event: str, /, **facts: object) -> None:
    record(event, logging.WARNING, **facts)


def refusal(problem: Problem, path: str, address: str | None) -> None:
    warn("refusal", path=path[:200], address=address, cause=problem.cause, remedy=problem.remedy)


def write_to_stderr() -> None:
    if not logger.handlers:
        _STDERR.stream = sys.stderr
        logger.addHandler(_STDERR)
    logger.setLevel(logging.INFO)
    logger.propagate = False

"""The audit log: one JSON object per line, so that no value can forge a line of its own.

`id` ties lines together. It is the session's id, which its logout inherits.
"""

import json
import logging
import sys
import time

from idp.clock import to_iso
from idp.errors import Problem

logger = logging.getLogger("idp.audit")


def record(event: str, level: int = logging.INFO, /, **facts: object) -> None:
    known = {name: value for name, value in facts.items() if value not in (None, "")}
    line = {"time": to_iso(time.time()), "event": event, **known}
    logger.log(level, "%s", json.dumps(line, default=str))


def warn(event: str, /, **facts: object) -> None:
    record(event, logging.WARNING, **facts)


def refusal(problem: Problem, path: str, address: str | None) -> None:
    warn("refusal", path=path[:200], address=address, cause=problem.cause, remedy=problem.remedy)


def write_to_stderr() -> None:
    if not logger.handlers:
        logger.addHandler(logging.StreamHandler(sys.stderr))
    logger.setLevel(logging.INFO)
    logger.propagate = False

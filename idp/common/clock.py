"""Time is seconds since the epoch, read from a clock that is passed in."""

import re
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache

Clock = Callable[[], float]

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_LAST_YEAR = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


def to_iso(moment: float) -> str:
    return _second_to_iso(moment // 1)


@lru_cache(maxsize=16)
def _second_to_iso(second: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second))


def from_duration(text: str) -> float:
    """Read an xs:duration, with 30 days to a month. Raises ValueError."""
    date, hours = ("".join(rf"(?:([0-9.]{{1,20}}){unit})?" for unit in u) for u in ("YMD", "HMS"))
    match = re.fullmatch(f"P{date}(?:T{hours})?", text.strip())
    if not match or not any(match.groups()):
        raise ValueError(text)
    units = (365 * DAY, 30 * DAY, DAY, HOUR, MINUTE, 1)
    return sum(
        float(number or 0) * unit for number, unit in zip(match.groups(), units, strict=True)
    )


def from_iso(text: str) -> float:
    """Read an xs:dateTime, in which no zone means UTC (SAML Core §1.3.3). Raises ValueError."""
    moment = datetime.fromisoformat(text.strip())
    seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    # Software writes the calendar's first and last days for "always" and "never".
    return min(max(seconds, 0.0), _LAST_YEAR)

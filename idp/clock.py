"""Time is seconds since the epoch, read from a clock that is passed in."""

from collections.abc import Callable
from datetime import UTC, datetime

Clock = Callable[[], float]

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR


def to_iso(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def from_iso(text: str) -> float:
    """Read an xs:dateTime, in which no zone means UTC (SAML Core §1.3.3). Raises ValueError."""
    moment = datetime.fromisoformat(text.strip())
    seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    # Software writes the calendar's first and last days for "always" and "never".
    return min(max(seconds, 0.0), datetime(9999, 1, 1, tzinfo=UTC).timestamp())

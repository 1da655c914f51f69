"""All that one run found, in the form in which it is saved."""

import msgspec

from benchmarks.back_channel import Fanout
from benchmarks.comparison import Showing
from benchmarks.records import Records
from benchmarks.scale import Standing
from benchmarks.waiting import Wait


class Results(msgspec.Struct):
    circumstances: str
    rounds: int
    # By the contender's name.
    comparison: dict[str, Showing]
    records: Records
    fanout: Fanout | None
    # The small deployment, and then the large one.
    scale: list[Standing]
    # By site, and then by contender.
    waits: dict[str, dict[str, Wait]]

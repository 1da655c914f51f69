"""The few figures of a run that matter most, each beside what it is compared with."""

from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from benchmarks.back_channel import DELAY
from benchmarks.results import Results
from benchmarks.servers import Lastcall, SimpleSamlPhp


class Headline(NamedTuple):
    measure: str
    unit: str
    value: float
    # What it is compared with, and that figure.
    yardstick: tuple[str, float] | None = None


def headlines(results: Results) -> Iterator[Headline]:
    """Those that were measured."""
    ours, peer = results.comparison[Lastcall.name], SimpleSamlPhp.name
    for site, waits in results.waits.items():
        own, other = (median(waits[name].ms) for name in (Lastcall.name, peer))
        yield Headline(f"The user's wait: {site[0].lower()}{site[1:]}", "ms", own, (peer, other))
    if theirs := results.comparison.get(peer):
        for key, measure in {"sso": "CPU per SSO", "logout": "CPU per 5-SP logout"}.items():
            yield Headline(measure, "ms", ours.costs[key].cpu_ms, (peer, theirs.costs[key].cpu_ms))
        own, other = ours.memory.alone, theirs.memory.alone
        yield Headline("Memory (PSS), with the store", "MB", own, (peer, other))
    if fanout := results.fanout:
        measure = f"Telling {fanout.apps} SOAP apps that each take {1000 * DELAY:.0f} ms"
        yield Headline(measure, "ms", median(fanout.all_answered_ms))
    if results.scale:
        small, large = (each.population for each in results.scale)
        base, grown = (each.costs["logout"].p50_ms for each in results.scale)
        measure = f"Time per logout, {large.sessions:,} sessions and {large.apps:,} apps"
        yield Headline(measure, "ms", grown, (f"{small.sessions:,} and {small.apps:,}", base))


def amount(value: float, unit: str = "") -> str:
    digits = 2 if value < 10 else 1 if value < 100 else 0
    return f"{value:,.{digits}f} {unit}".strip()

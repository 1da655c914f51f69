"""What Lastcall is meant to achieve, and whether a run shows that it does."""

from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from benchmarks.back_channel import DELAY
from benchmarks.results import Results
from benchmarks.servers import Lastcall, SimpleSamlPhp
from benchmarks.waiting import ALL_BY_BROWSER, SIX_BY_SOAP

SHARE_OF_PEERS_CPU = 1 / 3
SHARE_OF_PEERS_WAIT = {ALL_BY_BROWSER: 0.9, SIX_BY_SOAP: 0.4}
FANOUT_MS = 500
SLOWDOWN_AT_SCALE = 1.2


class Goal(NamedTuple):
    measure: str
    unit: str
    value: float
    limit: float
    # The limit in words.
    rule: str
    # What the limit is worked out from, and its figure.
    yardstick: tuple[str, float] | None = None

    @property
    def verdict(self) -> str:
        return "met" if self.value <= self.limit else "missed"


def goals(results: Results) -> Iterator[Goal]:
    """Those that were measured."""
    ours, peer = results.comparison[Lastcall.name], SimpleSamlPhp.name
    for site, waits in results.waits.items():
        own, other = (median(waits[name].ms) for name in (Lastcall.name, peer))
        measure, share = f"The user's wait: {site[0].lower()}{site[1:]}", SHARE_OF_PEERS_WAIT[site]
        yield Goal(measure, "ms", own, other * share, f"{share} times", (peer, other))
    if theirs := results.comparison.get(peer):
        for key, measure in {"sso": "CPU per SSO", "logout": "CPU per 5-SP logout"}.items():
            own, other = ours.costs[key].cpu_ms, theirs.costs[key].cpu_ms
            yield Goal(measure, "ms", own, other * SHARE_OF_PEERS_CPU, "a third", (peer, other))
        own, other = ours.memory.alone, theirs.memory.alone
        yield Goal("Memory (PSS), with the store", "MB", own, other, "no more", (peer, other))
    if fanout := results.fanout:
        measure = f"Telling {fanout.apps} SOAP apps that each take {1000 * DELAY:.0f} ms"
        yield Goal(measure, "ms", median(fanout.all_answered_ms), FANOUT_MS, f"{FANOUT_MS} ms")
    if results.scale:
        small, large = (each.population for each in results.scale)
        base, grown = (each.costs["logout"].p50_ms for each in results.scale)
        measure = f"Time per logout, {large.sessions:,} sessions and {large.apps:,} apps"
        yardstick = f"{small.sessions:,} and {small.apps:,}", base
        rule = f"{SLOWDOWN_AT_SCALE} times"
        yield Goal(measure, "ms", grown, base * SLOWDOWN_AT_SCALE, rule, yardstick)


def amount(value: float, unit: str = "") -> str:
    digits = 2 if value < 10 else 1 if value < 100 else 0
    return f"{value:,.{digits}f} {unit}".strip()

"""Our metrics in Prometheus's format. No label names a user or an app, so the series are few."""

from collections.abc import Iterator

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from idp.core import Core
from idp.logout.delivery import State
from idp.logout.metrics import CHANNELS, TIMED_CHANNELS, Totals

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def render(core: Core) -> bytes:
    return generate_latest(_Deployment(core))


class _Deployment(Collector):
    def __init__(self, core: Core) -> None:
        self._core = core

    def collect(self) -> Iterator[Metric]:
        totals, backlog = Totals(self._core.store), self._core.logouts.backlog()
        yield _deliveries(totals)
        yield _delivery_times(totals)
        yield GaugeMetricFamily(
            "lastcall_queue_deliveries",
            "Back-channel deliveries that are under way or waiting for their next attempt.",
            backlog.deliveries,
        )
        yield GaugeMetricFamily(
            "lastcall_queue_age_seconds",
            "For how long the oldest delivery or expiry has been due with no worker taking it.",
            backlog.overdue_by,
        )
        yield GaugeMetricFamily("lastcall_sessions", "Live sessions.", self._core.sessions.count())
        yield _certificates(self._core)


def _deliveries(totals: Totals) -> Metric:
    family = CounterMetricFamily(
        "lastcall_logout_deliveries",
        "Attempts to sign an app out, by the state in which each left that app.",
        labels=["channel", "outcome"],
    )
    # Zeros too: Prometheus sees no increase in a series that begins at one.
    for channel in CHANNELS:
        for state in State:
            family.add_metric([channel, state.value], totals.deliveries(channel, state.value))
    return family


def _delivery_times(totals: Totals) -> Metric:
    family = HistogramMetricFamily(
        "lastcall_logout_delivery_seconds",
        "Time from the start of a logout until an app was signed out, retries included.",
        labels=["channel"],
    )
    for channel in TIMED_CHANNELS:
        within = totals.signed_out_within(channel)
        buckets = [(str(bound).replace("inf", "+Inf"), count) for bound, count in within.items()]
        family.add_metric([channel], buckets, totals.seconds(channel))
    return family


def _certificates(core: Core) -> Metric:
    family = GaugeMetricFamily(
        "lastcall_certificate_expiry_timestamp_seconds",
        "When each of this node's own certificates expires.",
        labels=["key"],
    )
    for name, pair in core.keys.all().items():
        family.add_metric([name], pair.certificate.not_valid_after_utc.timestamp())
    return family

"""`make bench`"""

import contextlib
import os
import signal
import sys
import tempfile
from pathlib import Path

import click
import msgspec

from benchmarks import markdown, records, sizing
from benchmarks.back_channel import fan_out
from benchmarks.chart import chart
from benchmarks.clients import WrongAnswer
from benchmarks.comparison import compare
from benchmarks.machine import circumstances
from benchmarks.report import report
from benchmarks.results import Results
from benchmarks.rounds import APPS_PER_USER
from benchmarks.scale import Population, compare_sizes
from benchmarks.servers import Lastcall, missing_packages
from benchmarks.waiting import time_logouts

PARTS = ("simplesamlphp", "browser", "back-channel", "scale")
# The large deployment has this many times the sessions, and the apps, of the small one.
MORE_SESSIONS, MORE_APPS = 100, 1000


def _size(name: str, default: int, least: int, meaning: str):
    return click.option(name, default=default, type=click.IntRange(least), help=meaning)


@click.command(context_settings={"show_default": True})
@_size("--rounds", 6, 1, "Rounds for each server, after one to warm up.")
@_size("--users", 50, 2, "Users in each round. A round at scale has half as many.")
@_size("--soap-apps", 50, 1, "Apps in the back-channel logout.")
@_size("--sessions", 100_000, 2, "Live sessions at scale, against a hundredth as many.")
@_size("--apps", 10_000, APPS_PER_USER, "Apps at scale, against a thousandth as many.")
@click.option("--skip", multiple=True, type=click.Choice(PARTS), help="May be repeated.")
@click.option(
    "--output",
    default="build/benchmark",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for results.json and chart.svg.",
)
@click.option("--write-docs", is_flag=True, help="Put the figures and the chart into docs/.")
def main(skip: tuple[str, ...], output: Path, write_docs: bool, **sizes: int) -> None:
    """Measure Lastcall beside SimpleSAMLphp, in a browser, over a back channel, and at scale."""
    if sys.platform != "linux":
        raise click.ClickException("The benchmark needs Linux, to count CPU time and memory.")
    if "simplesamlphp" not in skip and (missing := missing_packages()):
        _say("SimpleSAMLphp cannot run here, so nothing is compared with it.")
        _say(f"On Debian 12: sudo apt-get install {' '.join(missing)}")
        skip += ("simplesamlphp",)
    if write_docs and skip:
        raise click.ClickException(f"--write-docs needs every part, and {skip[0]} is left out.")
    for name in [name for name in os.environ if name.startswith("IDP_")]:
        del os.environ[name]  # Default settings, and never a store of the user's own.

    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise click.ClickException(f"Cannot make {output}: {error.strerror}.") from error
    try:
        results = _measure(skip, **sizes)
    except WrongAnswer as wrong:
        raise click.ClickException(f"A wrong answer, so no figures: {wrong}") from wrong

    click.echo(report(results))
    (output / "results.json").write_bytes(msgspec.json.format(msgspec.json.encode(results)))
    (output / "chart.svg").write_text(chart(results))
    _say(f"Saved results.json and chart.svg in {output}.")
    if write_docs:
        _write_docs(results)


def _measure(
    skip: tuple[str, ...], rounds: int, users: int, soap_apps: int, sessions: int, apps: int
) -> Results:
    with tempfile.TemporaryDirectory(prefix="bench-") as name:
        folder, with_peer = Path(name), "simplesamlphp" not in skip
        fanout, scale, waits = None, [], {}
        with contextlib.ExitStack() as stack:
            _say("Sign-ins and logouts ...")
            lastcall = Lastcall(stack, folder, 2 * users)
            comparison = compare(lastcall, rounds, users, with_peer=with_peer)
            weights = records.weigh(lastcall, [f"user{users + n}" for n in range(min(users, 10))])
            if with_peer and "browser" not in skip:
                _say("In a browser ...")
                waits = time_logouts(lastcall, rounds)
            if "back-channel" not in skip:
                _say("Back channel ...")
                fanout = fan_out(lastcall, soap_apps, logouts=2 * rounds)
        if "scale" not in skip:
            _say("Scale ...")
            small = Population(
                max(sessions // MORE_SESSIONS, 2), max(apps // MORE_APPS, APPS_PER_USER)
            )
            large = Population(sessions, apps)
            scale = compare_sizes(folder, small, large, rounds, max(users // 2, 2))
    where = circumstances(folder, with_peer=with_peer)
    return Results(where, rounds, comparison, weights, fanout, scale, waits)


def _write_docs(results: Results) -> None:
    docs, picture = markdown.DOCS, "![The figures of the first table, as bars](benchmark.svg)"
    (docs / "benchmark.svg").write_text(chart(results))
    markdown.rewrite(docs / "benchmark.md", "results", f"{picture}\n\n{report(results)}")
    markdown.rewrite(docs / "sizing.md", "measured", sizing.measured(results))
    markdown.rewrite(docs / "sizing.md", "estimated", sizing.estimated(results))


def _say(text: str) -> None:
    click.echo(text, err=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are stopped.
    main()

"""Draws each goal as bars, with a line at its limit."""

from pathlib import Path

import jinja2

from benchmarks.goals import amount, goals
from benchmarks.results import Results


def chart(results: Results) -> str:
    source = Path(__file__).with_name("chart.svg.jinja").read_text()
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return template.render(goals=list(goals(results)), amount=amount) + "\n"

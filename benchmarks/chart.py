"""Draws each headline figure as bars."""

from pathlib import Path

import jinja2

from benchmarks.headlines import amount, headlines
from benchmarks.results import Results


def chart(results: Results) -> str:
    source = Path(__file__).with_name("chart.svg.jinja").read_text()
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return template.render(lines=list(headlines(results)), amount=amount) + "\n"

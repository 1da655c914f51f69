"""Tables, and the parts of the manual that a benchmark writes."""

from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs" / "reference"


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *others = (f"| {' | '.join(row)} |" for row in (heads, *rows))
    return "\n".join([first, "|---" * len(heads) + "|", *others])


def rewrite(page: Path, part: str, text: str) -> None:
    opening, closing = f"<!-- begin {part}: written by --write-docs -->", f"<!-- end {part} -->"
    before, rest = page.read_text().split(opening)
    _, after = rest.split(closing)
    page.write_text(f"{before}{opening}\n\n{text}\n\n{closing}{after}")

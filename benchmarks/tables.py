"""Results as Markdown, ready for the docs."""

from collections.abc import Iterable, Sequence
from itertools import chain


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in chain((header, ["---"] * len(header)), rows):
        print(f"| {' | '.join(row)} |", flush=True)
    print()

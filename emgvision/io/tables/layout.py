"""The head of a delimited file, and the layout that a format reads from it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from emgvision.errors import FileFormatError
from emgvision.io.tables.text import DELIMITERS, NOT_A_NUMBER, is_number, split_line
from emgvision.recording import Kind

HEAD_LINES = 1500  # EMGworks and Biopac spend a line or two on each channel
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "usec", "micros", "microsec", "microseconds"), 1e-6),
    **{"ns": 1e-9, "min": 60.0, "hrs": 3600.0},
}


@dataclass(frozen=True)
class Column:
    """`clock` is the index of the time column that goes with it. A stated `rate_hz` wins over the clock's."""

    index: int
    name: str
    unit: str | None = None
    rate_hz: float | None = None
    clock: int | None = None
    sensor: str = ""
    kind: Kind | None = None
    is_declared: bool = False
    is_text: bool = False


@dataclass(frozen=True)
class Layout:
    """`first_line` counts from 0. `clocks` gives each time column's unit in seconds, if it states one.

    `width` is the most cells that a row may fill, and `end` matches a line at which another table begins.
    With `clock_times`, times are written as on a clock. A table that `is_ours` ends each row with a line end.
    `block_header` has the lines that come again before each further block of a recording, by their keys.
    `usual_rates_hz` are those that its device can have, of which its clock must show one.
    """

    first_line: int
    columns: list[Column]
    clocks: Mapping[int, float | None] = field(default_factory=dict)
    width: int | None = None
    end: str | None = None
    duration_s: float | None = None
    trigno: bool = False
    clock_times: bool = False
    is_ours: bool = False
    block_header: Mapping[str, str] = field(default_factory=dict)
    usual_rates_hz: tuple[float, ...] = ()


@dataclass(eq=False)
class Head:
    """The first `lines` of the file `path`, whose text is in `text_file`, perhaps in a `code_page`."""

    path: Path
    lines: list[str]
    text_file: Path
    code_page: str | None = None

    @cached_property
    def delimiter(self) -> str:
        """The one that cuts most of the last lines into numbers."""
        sample = [line for line in self.lines if re.search(r"\d", line)][-12:]

        def score(delimiter: str) -> float:
            rows = [split_line(line, delimiter) for line in sample if delimiter in line.strip(" \n")]
            return sum(sum(map(is_number, row)) >= max(1, sum(map(bool, row)) / 2) for row in rows)

        best = max((*DELIMITERS, " "), key=score)
        first = next((line for line in self.lines if line.strip()), "")
        one_column = not any(
            mark in line for line in self.lines if re.search("[a-df-z]", line, re.I) for mark in DELIMITERS
        )
        if (
            best == ","
            and one_column
            and re.search("[a-df-z]", first, re.I)
            and all(map(is_number, map(str.strip, sample)))
        ):
            return ";"  # one name over numbers with decimal commas
        return best if score(best) >= len(sample) / 2 else ";" if any(";" in line for line in sample) else "\t"

    @cached_property
    def rows(self) -> list[tuple[int, list[str]]]:
        """The line and the cells of each row that is not empty, as far as the first hundred rows of numbers."""
        rows, numeric = [], 0
        for at, line in enumerate(self.lines):
            if cells := split_line(line, self.delimiter):
                rows.append((at, cells))
                numeric += is_number(cells[0]) or is_number(cells[-1])
                if numeric > 100:
                    break
        return rows

    def find(self, pattern: str) -> int | None:
        """The place in `rows` of the first one whose first filled cell matches `pattern`."""
        for place, (_, cells) in enumerate(self.rows):
            if re.match(pattern, next(cell for cell in cells if cell), re.IGNORECASE):
                return place
        return None

    def cells(self, place: int, width: int = 0) -> list[str]:
        """The cells of the row at `place`, filled up to `width`."""
        cells = self.rows[place][1] if 0 <= place < len(self.rows) else []
        return cells + [""] * (width - len(cells))

    def line_after(self, place: int) -> int:
        """The number of the line that follows the row at `place`."""
        if place + 1 >= len(self.rows):
            raise FileFormatError(f"{self.path} has a header and no samples. Export the recording again.")
        return self.rows[place + 1][0]


def is_value(cell: str) -> bool:
    """Whether `cell` is a number, or a spelling of a missing one."""
    return is_number(cell) or cell in NOT_A_NUMBER


def loose_number(text: str) -> float:
    """Read the `text` of a rate or a length in a header, with either decimal mark."""
    return float(text.replace(",", "."))


def carried(cells: list[str]) -> list[str]:
    """A name that stands only over its first column to the blank `cells` after it."""
    filled: list[str] = []
    for cell in cells:
        filled.append(cell or (filled[-1] if filled else ""))
    return filled

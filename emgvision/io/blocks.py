"""Blocks of delimited text to columns of numbers, on several cores. It says that a block is bad, but not why."""

import io
import itertools
import os
import re
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import TextIO

import numpy as np
import pyarrow
import pyarrow.csv

from emgvision.arrays import Array
from emgvision.io.text import MAX_LINE_CHARS, NOT_A_NUMBER, NumberStyle

BLOCK_CHARS = 4 << 20
_MAX_THREADS = 4  # each holds a few copies of its block
_LINE_END = re.compile(r"[\r\n]")

Columns = dict[int, Array]


@dataclass(frozen=True)
class Parser:
    """`types` are the wanted columns, among the first `width`. With `strict`, the column after those must be empty."""

    delimiter: str
    style: NumberStyle
    types: Mapping[int, str]
    width: int
    strict: bool = False

    def parse(self, block: str) -> Columns:
        """A row for every line. Raises ValueError for a bad block."""
        types = {**self.types, self.width: "float32"} if self.strict else self.types
        columns = None
        if self.delimiter != " " and not self.style.thousands:
            with suppress(pyarrow.ArrowInvalid):
                columns = self._even_rows(block, types)
        columns = columns or self._any_rows(block, types)
        if self.strict and not np.isnan(columns.pop(self.width)).all():
            raise ValueError("a row is wider than the header")
        return columns

    def parse_file(self, file: TextIO) -> Iterator[tuple[str, Columns | None]]:
        """Each block, with None for a bad one. It works only a few ahead, so a fault ends the reading at once."""
        threads, blocks = min(os.cpu_count() or 1, _MAX_THREADS), _blocks(file)
        waiting: deque[tuple[str, Future[Columns | None]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            while True:
                more = itertools.islice(blocks, threads + 1 - len(waiting))
                waiting.extend((block, pool.submit(self._attempt, block)) for block in more)
                if not waiting:
                    return
                block, columns = waiting.popleft()
                yield block, columns.result()

    def _attempt(self, block: str) -> Columns | None:
        with suppress(ValueError):
            if long_line_at(block) is None:
                return self.parse(block)
        return None

    def _even_rows(self, block: str, types: Mapping[int, str]) -> Columns:
        """Arrow is far quicker than pandas in threads, but wants rows of one width, with only numbers and blanks."""
        content, first_end = block.encode(), _LINE_END.search(block)
        cells = block.count(self.delimiter, 0, first_end.start() if first_end else None) + 1
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(content),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(cells))), use_threads=False, block_size=len(content) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(map(str, types), "float64"),
                include_columns=list(map(str, types)),
                include_missing_columns=True,
                null_values=["", " "],
                decimal_point=self.style.decimal,
            ),
        )
        with np.errstate(over="ignore"):
            return {index: table[str(index)].to_numpy().astype(kind) for index, kind in types.items()}

    def _any_rows(self, block: str, types: Mapping[int, str]) -> Columns:
        import pandas  # slow to import, and most files never need it

        header = self.delimiter.join(map(str, range(self.width + self.strict)))
        frame = pandas.read_csv(
            io.BytesIO(f"{header}\n{plain_lines(block)}".encode()),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            usecols=list(types),
            dtype={str(index): kind for index, kind in types.items()},
            index_col=False,
            decimal=self.style.decimal,
            thousands=self.style.thousands,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=["", *NOT_A_NUMBER],
            engine="c",
        )
        return {int(name): column.to_numpy(copy=True) for name, column in frame.items()}


def long_line_at(block: str) -> int | None:
    starts = range(0, len(block) - MAX_LINE_CHARS + 1, MAX_LINE_CHARS // 2)
    return next((start for start in starts if not _LINE_END.search(block, start, start + MAX_LINE_CHARS)), None)


def plain_lines(block: str) -> str:
    """A block keeps its file's line ends until its text is looked at, since changing them takes as long as reading."""
    return block.replace("\r\n", "\n").replace("\r", "\n")


def _blocks(file: TextIO) -> Iterator[str]:
    """Whole lines. The last block is never the last line alone, which has to be compared with the one before."""
    block = file.read(BLOCK_CHARS)
    while block:
        rest, following = file.readline(MAX_LINE_CHARS + 2), file.read(BLOCK_CHARS)
        if len(following) < 2 * MAX_LINE_CHARS:
            rest, following = rest + following, ""
        block += rest
        yield block.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")
        block = following

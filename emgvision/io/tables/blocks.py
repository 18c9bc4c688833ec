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
from functools import cached_property
from typing import IO, Any

import numpy as np
import pandas
import pyarrow
import pyarrow.csv

from emgvision.io.tables.text import MAX_LINE_CHARS, NOT_A_NUMBER, NumberStyle

BLOCK_BYTES = 4 << 20
_MAX_THREADS = 4  # each holds a block and its parsed form
_WORDS = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
_LINE_END = re.compile(rb"[\r\n]")

TEXT = "category"  # the type of a column of labels
Columns = dict[int, Any]


@dataclass(frozen=True)
class Block:
    """Whole lines of a file."""

    content: bytes
    encoding: str = "utf-8"

    @cached_property
    def text(self) -> str:
        text = self.content.decode(self.encoding, "replace").replace("\N{MINUS SIGN}", "-").rstrip("\x1a")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def lines_before_long_one(self) -> int | None:
        for start in range(0, len(self.content) - MAX_LINE_CHARS + 1, MAX_LINE_CHARS // 2):
            if self.content.find(b"\n", start, start + MAX_LINE_CHARS) < 0:
                return self.content.count(b"\n", 0, start)
        return None


@dataclass(frozen=True)
class Parser:
    """`types` are the wanted columns, among the first `width`. With `strict`, the column after those must be empty.

    A column of TEXT comes as a `pandas.Categorical`.
    """

    delimiter: str
    style: NumberStyle
    types: Mapping[int, str]
    width: int
    strict: bool = False

    def parse(self, block: Block) -> Columns:
        """A row for every line of `block`. Raises ValueError for a bad one."""
        types = {**self.types, self.width: "float32"} if self.strict else self.types
        columns = None
        if self.delimiter != " " and not self.style.thousands:
            with suppress(pyarrow.ArrowInvalid):
                columns = self._even_rows(block.content, types)
        columns = columns or self._any_rows(block.text, types)
        if self.strict and not np.isnan(columns.pop(self.width)).all():
            raise ValueError("a row is wider than the header")
        return columns

    def parse_all(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, Columns | None]]:
        """Parse the `blocks`, with None for a bad one. It works only a few ahead, so a fault ends it at once."""
        threads = min(os.cpu_count() or 1, _MAX_THREADS)
        waiting: deque[tuple[Block, Future[Columns | None]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            while True:
                more = itertools.islice(blocks, threads + 1 - len(waiting))
                waiting.extend((block, pool.submit(self._attempt, block)) for block in more)
                if not waiting:
                    return
                block, columns = waiting.popleft()
                yield block, columns.result()

    def _attempt(self, block: Block) -> Columns | None:
        with suppress(ValueError):
            if block.lines_before_long_one() is None:
                return self.parse(block)
        return None

    def _even_rows(self, content: bytes, types: Mapping[int, str]) -> Columns:
        """Arrow is far quicker than pandas in threads, but wants rows of one width, with only numbers and blanks."""
        first_end = _LINE_END.search(content)
        cells = content.count(self.delimiter.encode(), 0, first_end.start() if first_end else None) + 1
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(content),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(cells))), use_threads=False, block_size=len(content) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types={str(index): _WORDS if kind == TEXT else "float64" for index, kind in types.items()},
                include_columns=list(map(str, types)),
                include_missing_columns=True,
                null_values=["", " "],
                decimal_point=self.style.decimal,
            ),
        )
        with np.errstate(over="ignore"):
            return {
                index: column.to_pandas().array if kind == TEXT else column.to_numpy().astype(kind)
                for index, kind in types.items()
                for column in [table[str(index)]]
            }

    def _any_rows(self, text: str, types: Mapping[int, str]) -> Columns:
        header = self.delimiter.join(map(str, range(self.width + self.strict)))
        frame = pandas.read_csv(
            io.BytesIO(f"{header}\n{text}".encode()),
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
        return {
            int(name): column.array if types[int(name)] == TEXT else column.to_numpy(copy=True)
            for name, column in frame.items()
        }


def blocks_of(file: IO[bytes], encoding: str) -> Iterator[Block]:
    """The rest of a `file` in `encoding`. The last line never comes alone: it is compared with its neighbour."""
    start, size = file.tell(), file.seek(0, os.SEEK_END)
    while start < size:
        stop = file.seek(start + BLOCK_BYTES) + len(file.readline(MAX_LINE_CHARS + 2))
        stop = size if size - stop < 2 * MAX_LINE_CHARS else stop
        file.seek(start)
        yield Block(file.read(stop - start), encoding)
        start = stop

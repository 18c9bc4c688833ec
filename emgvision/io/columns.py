"""The numbers of a delimited file, as columns. It names the line of any fault."""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.errors import FileFormatError
from emgvision.io.blocks import Block, Columns, Parser, blocks_of
from emgvision.io.clock import with_seconds
from emgvision.io.layout import Head, Layout
from emgvision.io.source import check_channel_count, cut_short
from emgvision.io.text import NOT_A_NUMBER, NumberStyle, is_comment, line_too_long, open_bytes, split_line

_MAX_EMPTY_ROWS = 2
_GROUPED = re.compile(r"-?[1-9]\d?\d?(,\d\d\d)+")


@dataclass(eq=False)
class Numbers:
    """The parts of each wanted column, by its index. Values are float32, and times float64."""

    parts: dict[int, list[Array]]
    empty_lines: list[int]
    first_line: int
    ends_cleanly: bool

    def take(self, index: int) -> Array:
        """A whole column. Its parts are freed, so memory stays near that of the samples."""
        parts = self.parts.pop(index)
        return np.concatenate(parts) if parts else np.empty(0, np.float32)

    def line_of(self, row: int) -> int:
        line = self.first_line + row
        for empty in self.empty_lines:
            line += empty <= line
        return line + 1


def read_numbers(head: Head, layout: Layout) -> Numbers:
    """Read the columns of `layout` from the file that `head` begins."""
    check_channel_count(head.path, len(layout.columns))
    types = {column.index: "float32" for column in layout.columns} | dict.fromkeys(layout.clocks, "float64")
    # With no stated width, the cells after the last wanted one are passed over.
    width = layout.width or max(types, default=0) + 1
    parser = Parser(head.delimiter, _style(head, layout, types), types, width, strict=layout.width is not None)
    numbers = Numbers({index: [] for index in types}, [], layout.first_line, True)
    end = layout.end and re.compile(rf'\n[ \t"]*{layout.end}', re.IGNORECASE)
    line = layout.first_line
    with open_bytes(head.text_file, head.code_page) as (file, encoding):
        for _ in range(layout.first_line):
            file.readline()
        blocks = blocks_of(file, encoding)
        if layout.is_ours:  # a kill may have left half a row
            blocks = (Block(block.content[: block.content.rfind(b"\n") + 1], encoding) for block in blocks)
        if layout.clock_times:
            blocks = (Block(with_seconds(block.text).encode()) for block in blocks)
        for block, columns in parser.parse_all(blocks):
            stop = None
            if columns is None:
                if (before := block.lines_before_long_one()) is not None:
                    raise line_too_long(head.path, line + before + 1)
                if stop := end.search(f"\n{block.text}") if end else None:
                    block = Block(block.text[: stop.start()].encode())
                columns = _parse_or_explain(block.text, line, head, layout, parser)
            if not block.content.endswith(b"\n") and not block.text.endswith("\n") and block.text.strip():
                numbers.ends_cleanly = False
                _check_last_line(block.text, line, head)
            _keep(numbers, columns, block, line, head.delimiter, timed=bool(layout.clocks) or layout.trigno)
            line += len(next(iter(columns.values())))
            if stop:
                break
    return numbers


def _style(head: Head, layout: Layout, types: dict[int, str]) -> NumberStyle:
    rows = [(at, cells) for at, cells in head.rows if at >= layout.first_line]
    cells = [(at + 1, cell) for at, row in rows for index, cell in enumerate(row) if index in types]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    style = NumberStyle.of(head.path, cells)
    if style == NumberStyle(",") and len(commas) >= 10 and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise FileFormatError(
            f'{head.path}, line {commas[0][0]}, has "{commas[0][1]}", whose comma may mark thousands or decimals. '
            "Save it with a decimal point and no thousands separators."
        )
    return style


def _parse_or_explain(block: str, line: int, head: Head, layout: Layout, parser: Parser) -> Columns:
    """The slow way, for a block that the parser refused: tidy each cell, or say which one is wrong."""
    tidy = []
    rows = block.split("\n")
    for at, text in enumerate(rows, line + 1):
        cells = [] if is_comment(text) else split_line(text, head.delimiter)
        where = f"{head.path}, line {at},"
        if layout.width and len(cells) > layout.width:
            raise FileFormatError(
                f"{where} has {len(cells)} cells under a header of {layout.width}. "
                "If commas mark both columns and decimals, save it with semicolons between the columns."
            )
        values = [""] * parser.width
        for index in parser.types:
            if (cell := cells[index] if index < len(cells) else "") and cell not in NOT_A_NUMBER:
                try:
                    values[index] = repr(parser.style.parse(cell))
                except ValueError:
                    if at == line + len(rows):
                        raise cut_short(head.path, f'line {at} ends in "{cell[:40]}"') from None
                    raise FileFormatError(
                        f'{where} has "{cell[:40]}" in column {index + 1}, which holds numbers. Correct it, or '
                        "leave it blank."
                    ) from None
        tidy.append(",".join(values) if cells else "")
    return replace(parser, delimiter=",", style=NumberStyle(), strict=False).parse(Block("\n".join(tidy).encode()))


def _check_last_line(block: str, line: int, head: Head) -> None:
    *_, before, last = ["", *block.rsplit("\n", 2)]
    if head.delimiter == " ":
        is_short = len(last.split()) < len(before.split())
    else:
        is_short = last.count(head.delimiter) < before.rstrip(f" {head.delimiter}").count(head.delimiter)
    if last.strip() and is_short:
        raise cut_short(head.path, f"line {line + block.count(chr(10)) + 1}, its last, stops in the middle")


def _keep(numbers: Numbers, columns: Columns, block: Block, line: int, delimiter: str, timed: bool) -> None:
    """Empty rows are dropped.

    But with no clock to show a gap, `NaN` rows and runs of blank cells are missing samples.
    """
    empty = np.logical_and.reduce([np.isnan(values) for values in columns.values()])
    if empty.any():
        if not timed:
            lines = block.text.split("\n")
            for start, stop in runs(empty):
                spelled = [bool(text.strip(f' "{delimiter}')) and not is_comment(text) for text in lines[start:stop]]
                is_gap = sum(delimiter in text or text == '""' for text in lines[start:stop]) > _MAX_EMPTY_ROWS
                empty[start:stop] = False if is_gap else np.logical_not(spelled)
        numbers.empty_lines += (line + np.flatnonzero(empty)).tolist()
        columns = {index: values[~empty] for index, values in columns.items()}
    clocks: list[Array] = []
    for index, values in columns.items():
        if values.dtype == np.float64:  # the sensors' time columns are mostly the same, and are then kept once
            same = (clock for clock in itertools.islice(clocks, 8) if np.array_equal(clock, values, equal_nan=True))
            if (kept := next(same, None)) is None:
                clocks.append(values)
            values = values if kept is None else kept
        numbers.parts[index].append(values)

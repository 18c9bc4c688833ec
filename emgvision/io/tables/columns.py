"""The numbers of a delimited file, as columns. It names the line of any fault."""

import csv
import io
import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.errors import FileFormatError
from emgvision.io.label_columns import as_codes, is_label_name
from emgvision.io.source import check_channel_count, cut_short
from emgvision.io.tables.blocks import TEXT, Block, Columns, Parser, blocks_of
from emgvision.io.tables.clock import with_seconds
from emgvision.io.tables.layout import Head, Layout
from emgvision.io.tables.text import (
    NOT_A_NUMBER,
    NumberStyle,
    is_comment,
    is_number,
    line_too_long,
    open_bytes,
    split_line,
)

_MAX_EMPTY_ROWS = 2
_GROUPED = re.compile(r"-?[1-9]\d?\d?(,\d\d\d)+")


@dataclass(eq=False)
class Numbers:
    """The parts of each wanted column, by its index. Values are float32, and times float64.

    Those of a column of text are places among its `words`. `blocks` counts the headers that the file has.
    """

    parts: dict[int, list[Array]]
    empty_lines: list[int]
    first_line: int
    ends_cleanly: bool
    words: dict[int, dict[str, int]] = field(default_factory=dict)
    blocks: int = 1

    def take(self, index: int) -> Array:
        """The column at `index`. Its parts are freed, so memory stays near that of the samples."""
        parts = self.parts.pop(index)
        return np.concatenate(parts) if parts else np.empty(0, np.float32)

    def line_of(self, row: int) -> int:
        """The file's line that holds this `row`."""
        line = self.first_line + row
        for empty in self.empty_lines:
            line += empty <= line
        return line + 1


class _TextColumnError(Exception):
    """The column of this index began with blanks or with codes, and goes on with words."""


def read_numbers(head: Head, layout: Layout) -> Numbers:
    """Read the columns of `layout` from the file that `head` begins."""
    check_channel_count(head.path, len(layout.columns))
    types = {column.index: TEXT if column.is_text else "float32" for column in layout.columns}
    while True:
        try:
            return _read(head, layout, types | dict.fromkeys(layout.clocks, "float64"))
        except _TextColumnError as found:
            types[found.args[0]] = TEXT


def _may_be_text(head: Head, layout: Layout, index: int) -> bool:
    name = next((column.name for column in layout.columns if column.index == index), "emg")
    cells = (cell for at, row in head.rows if at >= layout.first_line for cell in row[index : index + 1])
    return is_label_name(name) or not (layout.trigno or "emg" in name.casefold() or any(map(is_number, cells)))


def _read(head: Head, layout: Layout, types: dict[int, str]) -> Numbers:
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
                columns = _parse_or_explain(block.text, line, head, layout, parser, numbers)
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
    cells = [(at + 1, cell) for at, row in rows for index, cell in enumerate(row) if types.get(index, TEXT) != TEXT]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    style = NumberStyle.of(head.path, cells)
    if style == NumberStyle(",") and len(commas) >= 10 and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise FileFormatError(
            f'{head.path}, line {commas[0][0]}, has "{commas[0][1]}", whose comma may mark thousands or decimals. '
            "Save it with a decimal point and no thousands separators."
        )
    return style


def _parse_or_explain(block: str, line: int, head: Head, layout: Layout, parser: Parser, numbers: Numbers) -> Columns:
    """The slow way, for a block that the parser refused: tidy each cell, or say which one is wrong."""
    tidy = io.StringIO()
    writer = csv.writer(tidy, lineterminator="\n")
    rows = block.split("\n")
    for at, text in enumerate(rows, line + 1):
        cells = [] if is_comment(text) else split_line(text, head.delimiter)
        where = f"{head.path}, line {at},"
        if cells and (key := cells[0].partition("=")[0]) in layout.block_header:
            _check_block(where, key, text, layout)
            numbers.blocks, cells = numbers.blocks + (key == next(iter(layout.block_header))), []
        if layout.width and len(cells) > layout.width:
            raise FileFormatError(
                f"{where} has {len(cells)} cells under a header of {layout.width}. "
                "If commas mark both columns and decimals, save it with semicolons between the columns."
            )
        values = [""] * parser.width
        for index, kind in parser.types.items():
            cell = cells[index] if index < len(cells) else ""
            if kind == TEXT:
                values[index] = cell
            elif cell and cell not in NOT_A_NUMBER:
                try:
                    values[index] = repr(parser.style.parse(cell))
                except ValueError:
                    if _may_be_text(head, layout, index):
                        raise _TextColumnError(index) from None
                    if at == line + len(rows):
                        raise cut_short(head.path, f'line {at} ends in "{cell[:40]}"') from None
                    raise FileFormatError(
                        f'{where} has "{cell[:40]}" in column {index + 1}, which holds numbers. Correct it, or '
                        "leave it blank."
                    ) from None
        writer.writerow(values if any(values) or (cells and len(values) > 1) else [])
    plain = replace(parser, delimiter=",", style=NumberStyle(), strict=False)
    return plain.parse(Block(tidy.getvalue().removesuffix("\n").encode()))


def _check_block(where: str, key: str, text: str, layout: Layout) -> None:
    """A range may change between blocks, as long as its unit stays."""
    passed_over = r"[\s\d.,]" if key == "Range" else r"\s"
    is_same = re.sub(passed_over, "", text) == re.sub(passed_over, "", layout.block_header[key])
    if key in ("Interval", "ChannelTitle", "UnitName", "Range") and not is_same:
        raise FileFormatError(f"{where} begins a block with another {key}. Export each block as a file of its own.")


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
    empty = np.logical_and.reduce([np.isnan(values) for values in columns.values() if isinstance(values, np.ndarray)])
    for index, text in list(columns.items()):
        if not isinstance(text, np.ndarray):
            places = as_codes(text.categories.astype(str).tolist(), numbers.words.setdefault(index, {}))
            columns[index] = np.append(places, np.float32(np.nan))[text.codes]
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

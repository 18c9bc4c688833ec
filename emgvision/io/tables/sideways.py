"""A table with one channel to a row, turned so that each has a column."""

from itertools import zip_longest
from pathlib import Path

from emgvision.io.tables.layout import is_value
from emgvision.io.tables.text import DELIMITERS, is_number, open_text

MAX_ROWS, MAX_CHARS = 130, 128 << 20  # the limits for such a table, which is held in memory
_LEAST_SAMPLES = 300  # in a row. No amplifier that a model can take has as many channels.
_PROBE_CHARS = 1 << 16


def turned(path: Path, text_encoding: str | None) -> str | None:
    """The text of `path`, in `text_encoding`, with rows as columns. None unless it has a few very long rows."""
    with open_text(path, text_encoding) as file:
        probe = file.read(_PROBE_CHARS)
        longest = max(probe.split("\n"), key=len)
        delimiter = next((one for one in (*DELIMITERS, " ") if longest.count(one) >= _LEAST_SAMPLES), None)
        if delimiter is None or probe.count("\n") > MAX_ROWS:
            return None
        text, lines = [probe], probe.count("\n")
        while part := file.read(_PROBE_CHARS):
            text.append(part)
            if (lines := lines + part.count("\n")) > MAX_ROWS or len(text) * _PROBE_CHARS > MAX_CHARS:
                return None
    rows = [
        [cell.strip('" ') for cell in line.split(None if delimiter == " " else delimiter)]
        for line in "".join(text).split("\n")
    ]
    rows = [row for row in rows if sum(map(is_number, row[:_LEAST_SAMPLES])) > _LEAST_SAMPLES / 2]
    if rows and rows[0][1:3] in (["0", "1"], ["1", "2"], ["2", "3"]) and rows[0][-1].isdigit():
        has_index = not rows[0][0]  # the columns' and the rows' numbers, as pandas writes them
        if int(rows[0][-1]) >= len(rows[0]) - 2:
            rows = [row[has_index and is_number(row[0]) :] for row in rows[1:]]
    if not any(len(set(row[1:])) > 1 for row in rows):
        return None
    if all(row[-1] and not is_value(row[-1]) for row in rows):  # a note, or the row's label
        rows = [row[:-1] for row in rows]
    if any(is_value(row[0]) for row in rows):  # else the first cells are the names
        rows = [[f"channel {at + 1}", *row] for at, row in enumerate(rows)]
    return "".join("\t".join(cells) + "\n" for cells in zip_longest(*rows, fillvalue=""))

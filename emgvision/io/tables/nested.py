"""A table with several channels in one cell, as Python writes a list or a tuple, given a column for each."""

import re
from pathlib import Path

from emgvision.errors import FileFormatError
from emgvision.io.tables.sideways import MAX_CHARS
from emgvision.io.tables.text import DELIMITERS, is_number, open_text, split_line

_LIST = re.compile(r'"?[(\[]([-+\d\s.,eE]{3,20000})[)\]]"?')
_PROBE_CHARS = 1 << 16
_LOOKED_AT = 20  # rows


def unpacked(path: Path, text_encoding: str | None) -> str | None:
    """The text of `path`, in `text_encoding`, with its lists spread over columns. None unless its rows have lists."""
    with open_text(path, text_encoding) as file:
        text = file.read(_PROBE_CHARS)
        lines = [line for line in text.split("\n")[:-1] if line.strip()][-_LOOKED_AT:]
        rows = [line for line in lines if (found := _LIST.search(line)) and len(_numbers(found)) > 1]
        if len(rows) <= len(lines) / 2:
            return None
        text += file.read(MAX_CHARS)
        if file.read(1):
            raise FileFormatError(
                f"{path} has several channels in one cell, and is over the limit of {MAX_CHARS >> 20} MB for that. "
                "Save it with a column for each channel."
            )
    outline = _LIST.sub(lambda found: f"#{len(_numbers(found))}", rows[-1])
    delimiter = max((",", *DELIMITERS), key=outline.count)
    first, _, rest = text.partition("\n")
    names, cells = split_line(first, delimiter), split_line(outline, delimiter)
    if not _LIST.search(first) and len(names) == len(cells):
        first = delimiter.join(
            delimiter.join(f"{name} {number + 1}" for number in range(int(cell[1:])))
            if re.fullmatch(r"#\d+", cell)
            else name
            for name, cell in zip(names, cells, strict=True)
        )
    return _LIST.sub(lambda found: delimiter.join(_numbers(found)), f"{first}\n{rest}")


def _numbers(found: re.Match[str]) -> list[str]:
    cells = found[1].replace(",", " ").split()
    return cells if cells and is_number(cells[0]) else [found[0]]

"""Text as people save it: any common encoding, delimiter, line end and decimal mark."""

import codecs
import csv
import logging
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self, TextIO

from emgvision.errors import FileFormatError

log = logging.getLogger(__name__)

MAX_LINE_CHARS = 128 << 10
DELIMITERS = ("\t", ";", ",", "|")
NOT_A_NUMBER = ("nan", "NaN", "NAN", "-nan", "n/a", "N/A", "NA", "na", "#N/A", "null", "NULL", "None", "none")
_PROBE_BYTES = 1 << 20
_SPOOLED_BYTES = 16 << 20
_NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path, code_page: str | None = None) -> TextIO:
    """Open `path` with its line ends made `\\n`, in the `code_page` if it is not Unicode.

    Bytes that don't decode become U+FFFD, which no number holds.
    """
    with path.open("rb") as file:
        head = file.read(_PROBE_BYTES)
    return path.open(encoding=_encoding(path, head, code_page), errors="replace")


@contextmanager
def open_bytes(path: Path, code_page: str | None = None) -> Iterator[tuple[IO[bytes], str]]:
    """Open `path`, in Unicode or `code_page`, as bytes with ASCII digits and line ends. Give their encoding too.

    Most files are that already, and to decode one takes a third as long as to parse it.
    """
    with open_text(path, code_page) as text, path.open("rb") as file:
        if text.encoding in ("utf-8", "utf-8-sig", "cp1252") and not re.search(rb"\r[^\n]", file.read(_PROBE_BYTES)):
            file.seek(len(codecs.BOM_UTF8) * (text.encoding == "utf-8-sig"))
            yield file, text.encoding
            return
        with tempfile.SpooledTemporaryFile(_SPOOLED_BYTES) as copy:
            while part := text.read(_PROBE_BYTES):
                copy.write(part.encode())
            copy.seek(0)
            yield copy, "utf-8"


def _encoding(path: Path, head: bytes, code_page: str | None) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for name, zeros, letters in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if zeros.count(0) > 0.7 * len(zeros) > 0 and letters.count(0) < 0.01 * len(letters):
            return name
    if re.search(rb"[\x00-\x08\x0e-\x19]", head) or head.startswith(b"%PDF"):
        raise FileFormatError(
            f"{path} is not text, nor a format that emgvision reads. Export it as CSV, EDF, C3D or MAT."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        if code_page:
            return code_page
        if re.search(rb"[^\x00-\x7f\xb0\xb5\xa0]", head):  # the degree and micro signs are the same in most code pages
            log.warning(
                "%s is not Unicode, so it is read as Windows-1252. If names look wrong, give --text-encoding.", path
            )
        return "cp1252"
    return "utf-8"


def read_lines(file: TextIO, path: Path, most_lines: int, most_chars: int) -> list[str]:
    """Read up to `most_lines` and about `most_chars` of `file`, which is `path`."""
    lines: list[str] = []
    while len(lines) < most_lines and most_chars > 0 and (line := file.readline(MAX_LINE_CHARS + 1)):
        if len(line) > MAX_LINE_CHARS:
            raise line_too_long(path, len(lines) + 1)
        lines.append(line)
        most_chars -= len(line)
    return lines


def line_too_long(path: Path, line: int) -> FileFormatError:
    """The error for a `line` of `path` that is over the limit."""
    return FileFormatError(
        f"{path}, line {line}, is over the limit of {MAX_LINE_CHARS} characters. Save one row to a line."
    )


def split_line(line: str, delimiter: str) -> list[str]:
    """Split `line` at `delimiter` into stripped cells, with no blank ones at the end. A space stands for any run."""
    text = line.strip() if delimiter == " " else line.rstrip("\n")
    cells = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    """Whether `line` is a comment. That needs the space, so that a spreadsheet's `#DIV/0!` is a fault."""
    return line.lstrip().startswith("# ")


def is_number(cell: str) -> bool:
    """Whether `cell` is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class NumberStyle:
    decimal: str = "."
    thousands: str | None = None

    @classmethod
    def of(cls, path: Path, cells: Iterable[tuple[int, str]]) -> Self:
        """The one style that fits all the numbers among the `cells` of `path`, which come with their lines."""
        first: dict[str, tuple[int, str]] = {}
        for line, cell in cells:
            if is_number(cell):
                first.setdefault("".join(dict.fromkeys(re.findall(r"[.,]", cell))), (line, cell))
        if (",." in first) != (".," in first):
            return cls(".", ",") if ",." in first else cls(",", ".")
        if ("," in first and "." in first) or ",." in first:
            (line, comma), (other_line, point) = first.get(",") or first[".,"], first.get(".") or first[",."]
            raise FileFormatError(
                f'{path}, line {line}, has "{comma}" and line {other_line} has "{point}", so the decimal mark is '
                "ambiguous. Save it with one decimal mark and no thousands separators."
            )
        return cls("," if "," in first else ".")

    def parse(self, cell: str) -> float:
        """Read a `cell`. Raises ValueError for all but a finite number in this style."""
        if not is_number(cell):
            raise ValueError(cell)
        if self.thousands:
            whole = re.split(rf"[{self.decimal}eE]", cell)[0]
            if self.thousands in whole and not re.fullmatch(rf"\D?[1-9]\d?\d?([{self.thousands}]\d\d\d)+", whole):
                raise ValueError(cell)
            cell = cell.replace(self.thousands, "")
        value = float(cell.replace(self.decimal, ".").replace("\N{MINUS SIGN}", "-"))
        if abs(value) == float("inf"):
            raise ValueError(cell)
        return value

"""Excel workbooks. A sheet is read as the text that Excel would save."""

import csv
import datetime
import itertools
import logging
import tempfile
from pathlib import Path
from typing import Any

import openpyxl

from emgvision.errors import FileFormatError
from emgvision.io.formats import delimited
from emgvision.io.source import MAX_CHANNELS, Contents, Hints, check_channel_count, chosen_matrix
from emgvision.io.tables.layout import HEAD_LINES

log = logging.getLogger(__name__)

MAX_UNPACKED_BYTES = 1 << 30  # some minutes of reading
_MOST_ROWS = 1 << 20  # Excel's own limit
_FEWEST_ROWS = 50  # of numbers, in a sheet that holds a recording


def read(path: Path, hints: Hints, unpacked_bytes: int) -> Contents:
    """Read the first sheet of `path` that holds samples, with the user's `hints`. It unpacks to `unpacked_bytes`."""
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise FileFormatError(
            f"{path} unpacks to over {MAX_UNPACKED_BYTES >> 30} GB, the limit for a workbook. Save the table as CSV."
        )
    with path.open("rb") as file, tempfile.TemporaryDirectory() as folder:
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        except (KeyError, OSError) as error:
            raise FileFormatError(f"{path} is not a whole Excel workbook. Save the table as CSV.") from error
        if not (sheets := [sheet for sheet in book.worksheets if _holds_samples(sheet)]):
            raise FileFormatError(f"{path} has no sheet of samples, so it is not a recording. Check the path.")
        titles = [sheet.title for sheet in sheets]
        if hints.matrix:
            sheets = [sheets[titles.index(chosen_matrix(path, hints.matrix, titles))]]
        elif titles[1:]:
            log.warning('Only the sheet "%s" of %s is read. --matrix chooses: %s.', titles[0], path, ", ".join(titles))
        with (text := Path(folder, "sheet.tsv")).open("w", encoding="utf-8", newline="") as out:
            writer = csv.writer(out, delimiter="\t", lineterminator="\n")
            for row in itertools.islice(sheets[0].iter_rows(values_only=True), _MOST_ROWS):
                if len(row) > 2 * MAX_CHANNELS:
                    check_channel_count(path, len(row))
                writer.writerow(map(_as_text, row))
        return delimited.read(path, hints, text)


def _holds_samples(sheet: Any) -> bool:
    sheet.reset_dimensions()  # some programs state wrong ones
    rows = itertools.islice(sheet.iter_rows(values_only=True), HEAD_LINES)
    numeric = (row for row in rows if any(_as_text(cell).lstrip("+-")[:1].isdigit() for cell in row))
    return len(list(itertools.islice(numeric, _FEWEST_ROWS))) == _FEWEST_ROWS


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else str(cell).replace("\n", " ")

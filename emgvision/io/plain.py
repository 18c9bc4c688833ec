"""A plain table: a column for each channel, perhaps with a header, a row of units and a time column."""

import re

from emgvision.errors import FileFormatError
from emgvision.io.layout import SECONDS, Column, Head, Layout, is_value
from emgvision.io.source import split_unit
from emgvision.io.text import is_number
from emgvision.units import EMG_UNITS, tidy_unit

_TIME = re.compile(
    r"t|(elapsed ?)?(time|times|time ?stamps?)|zeit|temps|tiempo|tempo|seconds?|secs?|millis(econds)?|ms"
)
_UNITS = (*EMG_UNITS, "deg", "rad")
_OTHER_UNITS = ("g", "n", "nm", "kg", "m", "mm", "cm", "m/s", "m/s^2", "m/s2", "deg/s", "°/s", "rad/s", "hz", "bpm")


def table(head: Head) -> Layout:
    recent = [cells for _, cells in head.rows[-20:]]
    width = max(map(len, recent), default=0)
    numeric = [
        index
        for index in range(width)
        if (filled := [row[index] for row in recent if row[index : index + 1] not in ([], [""])])
        and sum(map(is_value, filled)) >= len(filled) / 5
    ]
    first = next((place for place in range(len(head.rows)) if _holds_samples(head.cells(place, width), numeric)), None)
    if first is None:
        raise FileFormatError(f"{head.path} holds no table of numbers, so it is not a recording. Check the path.")
    if head.cells(first) in ([str(number) for number in range(start, start + width)] for start in (0, 1)) and width > 2:
        first += 1  # the columns' numbers, as pandas writes them
    above = first - 1
    if any(is_number(cell) and not cell.isdigit() for cell in head.cells(above)):
        above, first = above - 1, above  # a first row of samples with a fault in it, which the parser will name
    units = [cell.strip("()[]") for cell in head.cells(above, width)]
    if above > 0 and any(tidy_unit(unit) in _UNITS for unit in units) and all(len(unit) < 12 for unit in units):
        above -= 1
    else:
        units = [""] * width
    labels = head.cells(above)
    if 2 * len(labels) <= width and len(labels) < 2:
        labels = []  # a title, over a table with no header
    if {"onset", "duration"} <= {label.casefold() for label in labels}:
        raise FileFormatError(
            f"{head.path} is a table of events, not a recording. Name it X_events.tsv, beside X's recording."
        )

    columns, clocks = [], {}
    for index in sorted({*numeric, *range(width, len(labels))}):
        label = (labels[index : index + 1] or [""])[0] or ("unnamed" if labels else "")
        name, unit = _name_and_unit(label.lstrip("#% "), (units[index : index + 1] or [""])[0])
        if _TIME.fullmatch(name.casefold()):
            if (unit or "s").casefold() not in SECONDS:
                raise FileFormatError(
                    f'{head.path} has its time in "{unit}". Give it in s or ms, or remove it and use --rate.'
                )
            clocks[index] = SECONDS.get((unit or name).casefold(), 1.0)
        else:
            columns.append((index, name or f"channel {index + 1}", unit))
    shared = min(clocks, default=None)
    return Layout(
        head.line_after(first - 1),
        [
            Column(index, name, unit, clock=max((clock for clock in clocks if clock < index), default=shared))
            for index, name, unit in columns
        ],
        clocks,
        width=len(labels) or width,
    )


def _holds_samples(cells: list[str], numeric: list[int]) -> bool:
    filled = [cells[index] for index in numeric if cells[index]]
    return len(filled) > len(numeric) / 2 and all(map(is_value, filled))


def _name_and_unit(label: str, stated: str) -> tuple[str, str | None]:
    """The unit may stand in brackets, after an underscore or a slash, or in a row of its own."""
    name, unit = split_unit(label)
    if unit and (tidy_unit(unit) in (*_UNITS, "%") or unit.casefold() in SECONDS):
        return name, unit
    if unit and unit.casefold() in _OTHER_UNITS:  # anything else in brackets, such as a side, is part of the name
        return name, unit
    found = re.fullmatch(r"(.+?)\s*[_/ ]\s*([^\W\d_]+)", label)
    if found and (
        tidy_unit(found[2]) in _UNITS or (_TIME.fullmatch(found[1].casefold()) and found[2].casefold() in SECONDS)
    ):
        return found[1], found[2]
    return label, stated or None

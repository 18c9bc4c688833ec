"""A plain table: a column for each channel, perhaps with a header, a row of units and a time column."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from emgvision.errors import FileFormatError
from emgvision.io.channels.choosing import ANGLE
from emgvision.io.channels.shapes import is_unix_time
from emgvision.io.label_columns import is_label_name
from emgvision.io.source import MAX_CHANNELS, split_unit
from emgvision.io.tables.clock import CLOCK_TIME, TIME_WITH_UNIT, with_seconds
from emgvision.io.tables.header_lines import Described, Header, is_statement, read_header
from emgvision.io.tables.layout import SECONDS, Column, Head, Layout, is_value
from emgvision.io.tables.text import is_number, split_line
from emgvision.recording import EMG_UNITS, tidy_unit

_TIME = re.compile(
    r"t|((elapsed|unix)[ _]?)?(times?|time[ _]?stamps?)([ _]?elapsed)?"
    r"|zeit|temps|tiempo|tempo|seconds?|secs?|millis(econds)?|ms|x_value"
)
_MOST_WORDS = 10  # in the first rows of a column of labels
_FEWEST_STEPS = 20  # to know a time column by its values
_UNITS = (*EMG_UNITS, "deg", "rad")
_OTHER_UNITS = ("g", "n", "nm", "kg", "m", "mm", "cm", "m/s", "m/s^2", "m/s2", "deg/s", "°/s", "rad/s", "hz", "bpm")


def timed_table(head: Head) -> tuple[Head, Layout]:
    """The layout of `head`. Where its only times are written as text, also give it with those in seconds."""
    layout = table(head)
    has_rate = layout.clocks or any(column.rate_hz for column in layout.columns)
    if not has_rate and any(form.search(head.lines[head.rows[-1][0]]) for form in (CLOCK_TIME, TIME_WITH_UNIT)):
        lines = [line if at < layout.first_line else with_seconds(line) for at, line in enumerate(head.lines)]
        if (timed := table(in_seconds := replace(head, lines=lines))).clocks:
            return in_seconds, replace(timed, clock_times=True)
    return head, layout


def table(head: Head) -> Layout:
    """Find the columns, their names and their clocks in `head`."""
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
    if first > 1 and _lacks_only_time(head.cells(first - 1), head.cells(first - 2), width):
        first -= 1
    if head.cells(first) in ([str(number) for number in range(start, start + width)] for start in (0, 1)) and width > 2:
        first += 1  # the columns' numbers, as pandas writes them
    above = first - 1
    while above >= 0 and is_statement(head.cells(above), width):
        above -= 1
    has_statements = above < first - 1
    if not has_statements and _is_spoiled_sample(head.cells(above)):
        above, first = above - 1, above  # a first row of samples with a fault in it, which the parser will name
    units = [cell.strip("()[]") for cell in head.cells(above, width)]
    if above > 0 and _are_units(units, head.cells(above - 1)):
        above -= 1
    else:
        units = [""] * width
    labels = head.cells(above)
    if (2 * len(labels) <= width and len(labels) < 2) or (has_statements and not len(labels) == width > 1):
        labels = []  # a title, over a table with no header
    if {"onset", "duration"} <= {label.casefold() for label in labels}:
        raise FileFormatError(
            f"{head.path} is a table of events, not a recording. Name it X_events.tsv, beside X's recording."
        )

    rows = [cells for place, (_, cells) in enumerate(head.rows[:first]) if not labels or place != above]
    if width == 1:  # one column shows no delimiter, and a table in the header may have one
        rows = [split_line(row[0], ",") if re.fullmatch(r"[^:=]*,[^:=]*,[^=]*", row[0]) else row for row in rows]
    header = read_header(head.lines[: head.line_after(first - 1)], rows, labels, width)
    columns: dict[int, Described] = {}
    clocks: dict[int, float | None] = {}
    # A column of words is kept as labels, and so is one that is blank so far. Times as text are too varied for that.
    samples = [cells for _, cells in head.rows[first:]]
    texts = {
        index
        for index in range(width)
        if index not in numeric
        and (
            any(map(is_label_name, labels[index : index + 1]))
            or len({cell for row in samples for cell in row[index : index + 1]}) <= _MOST_WORDS
        )
    }
    texts = {index for index in texts if labels[index : index + 1] != [""] and not header.columns}
    for index in sorted({*numeric, *range(width, len(labels))}):
        label = (labels[index : index + 1] or [""])[0] or ("unnamed" if labels else "")
        name, unit = _name_and_unit(label.lstrip("#% "), (units[index : index + 1] or [""])[0])
        unit_s = SECONDS.get((unit or name).casefold())
        if len(header.columns) >= width > index:
            columns[index] = header.columns[index]
        elif _TIME.fullmatch(name.casefold()) or (unit_s and "time" in name.casefold()):
            if tidy_unit(unit) and not unit_s:
                raise FileFormatError(
                    f'{head.path} has its time in "{unit}". Give it in s or ms, or remove it and use --rate.'
                )
            clocks[index] = unit_s
        elif index < width or name.casefold() != "comment":
            columns[index] = Described(name, unit)
    if not clocks and not header.columns:
        timed = (
            index
            for place, (index, column) in enumerate(columns.items())
            if (place < 2 or re.search("^$|time|stamp|clock", column.name.casefold()))
            and _is_time(head, first, index, strictly=place > 1)
        )
        for index in list(islice(timed, len(columns) > 1)):
            clocks[index] = SECONDS.get((columns.pop(index).unit or "").casefold())
    elif not clocks and not labels and len(header.columns) == width and _is_date(head.cells(first, width)[-1]):
        clocks[width - 1] = None  # OpenBCI's older files, whose header does not name it
        del columns[width - 1]
    shared = min(clocks, default=None)
    return Layout(
        head.line_after(first - 1),
        [
            Column(
                index,
                column.name or f"channel {index + 1}",
                column.unit,
                header.rate_hz,
                max((clock for clock in clocks if clock < index), default=shared),
                column.sensor,
                column.kind,
                is_declared=column.kind is not None,
            )
            for index, column in _completed(columns, header, width).items()
        ]
        + [
            Column(index, (labels[index : index + 1] or [f"channel {index + 1}"])[0], clock=shared, is_text=True)
            for index in sorted(texts)
        ],
        clocks,
        width=None if header.names and not labels else len(labels) or width,  # LabChart puts comments after a row
        block_header=_block_header(head.lines[: head.line_after(first - 1)]),
    )


def _block_header(lines: list[str]) -> dict[str, str]:
    """LabChart writes its header again wherever the recording was paused."""
    stated = {found[1]: line for line in lines if (found := re.match(r"(\w+)=", line))}
    return stated if {"Interval", "ChannelTitle"} <= stated.keys() else {}


def _is_spoiled_sample(cells: list[str]) -> bool:
    """Numbers are names only where they number the channels."""
    numbers = [cell for cell in cells if is_number(cell)]
    if not all(cell.isdigit() and len(cell) < 10 for cell in numbers):
        return True
    return len(numbers) > len(cells) / 2 and (max(map(int, numbers)) > MAX_CHANNELS or len(set(numbers)) < len(numbers))


def _lacks_only_time(cells: list[str], labels: list[str], width: int) -> bool:
    return len(cells) == len(labels) == width and not cells[0] and all(map(is_number, cells[1:]))


def _are_units(cells: list[str], labels: list[str]) -> bool:
    timed = any(
        cell.casefold() in SECONDS and "time" in label.casefold() for cell, label in zip(cells, labels, strict=False)
    )
    return (
        timed or ("-" in cells and len(labels) >= len(cells) - 1) or any(tidy_unit(cell) in _UNITS for cell in cells)
    ) and all(len(cell) < 12 for cell in cells)


def _is_time(head: Head, first: int, index: int, strictly: bool) -> bool:
    """Whether a column with no telling name climbs evenly, and not in whole steps as a counter does.

    Among the signals, a drift may climb too. There it must do so `strictly`, or in Unix time.
    """
    cells = [cell for _, row in head.rows[first:] for cell in row[index : index + 1] if cell]
    try:
        times = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    if len(steps := np.diff(times)) < _FEWEST_STEPS or not (steps >= 0).all() or not (span := times[-1] - times[0]) > 0:
        return False
    slack = span / len(steps) / 2 if strictly and times[0] < 1e8 else 0.1 * span
    is_even = np.abs(times - np.linspace(times[0], times[-1], len(times))).max() < slack
    return bool(is_even and ((times % 1).any() or times[0] > 1e8))


def _is_date(cell: str) -> bool:
    return cell.isdecimal() and is_unix_time(float(cell))


def _completed(columns: dict[int, Described], header: Header, width: int) -> dict[int, Described]:
    """With the names and the units that the header lists, where the table has none."""

    def spread(values: list[str]) -> dict[int, str]:
        if len(values) == len(columns):
            return dict(zip(columns, values, strict=True))
        return dict(enumerate(values)) if len(values) == width else {}

    names, units = spread(header.names), spread(header.units * (len(columns) if len(header.units) == 1 else 1))
    completed = {}
    for index, column in columns.items():
        if column.name == "value" and len(columns) == 1:  # Noraxon names its one signal in the header
            column = column._replace(name=header.signal_name or column.name)
        elif header.signal_name and "".join(one.name for one in columns.values()) in ("xyz", "xyzw"):  # or its vector
            column = column._replace(name=f"{header.signal_name} {column.name}")
        name, unit = (column.name, column.unit) if column.name else _name_and_unit(names.get(index, ""), "")
        is_odd_one = len(header.units) == 1 and ANGLE.search(name.casefold())
        completed[index] = column._replace(name=name, unit=unit or (None if is_odd_one else units.get(index)))
    return completed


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

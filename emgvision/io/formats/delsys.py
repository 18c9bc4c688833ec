"""The CSV files of Trigno Discover, the Delsys API and EMGworks."""

import re

from emgvision.io.source import split_unit
from emgvision.io.tables.layout import SECONDS, Column, Head, Layout, carried, is_value, loose_number

_RATE = re.compile(r"(-?\d+(?:[.,]\d+)?)\s*(hz)?", re.IGNORECASE)
_LABEL = re.compile(r"label:\s*(.*?)\s+sampling frequency:\s*(\S+).*?\sunit:\s*(.*?)\s*domain unit:", re.IGNORECASE)


def discover(head: Head) -> Layout | None:
    """Read a `head` of rows for sensor, mode and channel; then, from 1.6, the rate, and in some exports the period."""
    mode = head.find(r"sensor mode")
    length = head.find(r"collection length")
    if mode is None:
        if length is None:
            return None
        mode = length + 2
    labels, last = head.cells(mode + 1), mode + 1
    rates = [""] * len(labels)
    while (cells := head.cells(last + 1, len(labels))[: len(labels)]) and not any(map(is_value, cells)) and any(cells):
        last += 1
        if any(cell.casefold().endswith("hz") for cell in cells):
            rates = cells
    columns, clocks = [], {}
    clock, clock_sensor = None, ""
    for index, (label, sensor, stated) in enumerate(
        zip(labels, carried(head.cells(mode - 1, len(labels))), rates, strict=False)
    ):
        name, note = split_unit(label)
        if not label:
            break  # a marker table may stand to the right
        if re.search(r"time series$|^time$", name, re.IGNORECASE):
            clock, clock_sensor = index, sensor
            clocks[index] = SECONDS.get((note or "s").casefold(), 1.0)
            continue
        in_name = _RATE.fullmatch(note or "")
        rate = _RATE.fullmatch(stated) or in_name
        rate_hz = loose_number(rate[1]) if rate else None
        if rate_hz is not None and rate_hz <= 0:
            continue  # a linked device, with no clock of its own
        unit = ("mV" if "emg" in name.casefold() else None) if in_name else note
        columns.append(Column(index, name, unit, rate_hz, clock if sensor == clock_sensor else None, sensor))
    stated_s = _RATE.fullmatch(head.cells(length, 2)[1]) if length is not None else None
    return Layout(
        head.line_after(last),
        columns,
        {index: unit for index, unit in clocks.items() if any(column.clock == index for column in columns)},
        width=None if len(head.cells(last)) > len(labels) or "" in labels else len(labels),
        end=r"(markers?|type)\b",
        duration_s=loose_number(stated_s[1]) if stated_s else None,
        trigno=True,
    )


def api(head: Head) -> Layout | None:
    """Read a `head` of a sensor row, then names such as `EMG 1 (1925.926)`."""
    for place, (_, labels) in enumerate(head.rows[:20]):
        parts = [split_unit(label) for label in labels]
        rates = [_RATE.fullmatch(note or "") for _, note in parts]
        # In a plain table, `EMG (1)` would be a channel's number.
        if (
            all(rates)
            and any(rate and loose_number(rate[1]) > 100 for rate in rates)
            and is_value(head.cells(place + 1, 1)[0])
        ):
            sensors = [
                re.sub(r"^\((\d+)\)\s*(.*)", r"\2 \1", cell) for cell in carried(head.cells(place - 1, len(labels)))
            ]
            columns = [
                Column(index, name, rate_hz=loose_number(rate[1]), sensor=sensor)
                for index, ((name, _), rate, sensor) in enumerate(zip(parts, rates, sensors, strict=False))
                if rate
            ]
            return Layout(head.line_after(place), columns, width=len(labels), trigno=True)
    return None


def emgworks(head: Head) -> Layout | None:
    """Read a `head` of optional `Label:` lines, then pairs of `X[s]` and value columns."""
    place = head.find(r"x\s*\[s\]")
    if place is None:
        return None
    described = (_LABEL.search(" ".join(line.split())) for line in head.lines[: head.rows[place][0]])
    stated = {found[1].casefold(): (loose_number(found[2]), found[3]) for found in described if found}
    columns, clocks, clock = [], {}, 0
    for index, label in enumerate(head.cells(place)):
        if re.match(r"x\s*\[s\]", label, re.IGNORECASE):
            clock, clocks[index] = index, 1.0
        elif label:
            name, unit = split_unit(label) if label.endswith("]") else (label, None)
            rate_hz, stated_unit = stated.get(" ".join(name.casefold().split()), (None, None))
            columns.append(Column(index, name, unit or stated_unit, rate_hz, clock))
    return Layout(head.line_after(place), columns, clocks, width=len(head.cells(place)), trigno=True)

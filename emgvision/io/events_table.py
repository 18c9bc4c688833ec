"""`X_events.tsv`: the events of one recording, as BIDS lays them out."""

import csv
import io
import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from emgvision.errors import DataError, FileFormatError
from emgvision.events import KNOWN_MOTIONS, Event, degree_of_freedom, only_motions, simultaneous_sets, tidy_motion
from emgvision.files import as_cell, from_cell, write_file
from emgvision.io.tables.text import (
    DELIMITERS,
    NOT_A_NUMBER,
    NumberStyle,
    is_comment,
    open_text,
    read_lines,
    split_line,
)

log = logging.getLogger(__name__)

MAX_TABLE_BYTES = 32 << 20
MAX_EVENTS = 50_000  # a motion every second for 14 hours
END_SLACK_S = 0.05  # labels are rounded, and often made on a slower clock than the EMG's
_MOST_WARNINGS = 20
_REQUIRED = ("onset", "duration", "trial_type")
_NUMERIC = ("onset", "duration", "angle_deg", "score")
_OURS = (*_REQUIRED, "angle_deg", "score", "status")
NO_NAME = "n/a"
_ABSENT = ("", *NOT_A_NUMBER)


class Table(NamedTuple):
    """What a table of events holds.

    Attributes:
        events: In order of onset.
        extra_columns: The names of the columns that we don't know.
        markers: The rows that mark a moment, name nothing or lie at no time of the recording, as they stand. They are
            no labels, and are kept.
        moments: Those of them that have a name and an onset, as events with no duration.
        unnamed: The proposals that have no name yet. They are no labels either.
    """

    events: list[Event]
    extra_columns: list[str]
    markers: list[dict[str, str]]
    moments: tuple[Event, ...] = ()
    unnamed: tuple[Event, ...] = ()


def read_events(path: str | os.PathLike[str], text_encoding: str | None = None) -> list[Event]:
    """The events of the table `path` in order of onset. It is in `text_encoding`, if it is not Unicode."""
    if not Path(path).is_file():
        raise DataError(f"{path} is not a file. Give the path of an events table.")
    return read_table(Path(path), text_encoding).events


def read_table(
    path: Path, text_encoding: str | None = None, column: str | None = None, *, signed: bool = False
) -> Table:
    """Read a table of events.

    Args:
        path: The file.
        text_encoding: Its code page, if it is not Unicode.
        column: The one that names the motions, in place of `trial_type`.
        signed: Let an angle below zero pass, for a caller that names it and goes on.
    """
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise FileFormatError(f"{path} is over the limit of {MAX_TABLE_BYTES >> 20} MB for events. Check the path.")
    with open_text(path, text_encoding) as file:
        lines = read_lines(file, path, MAX_TABLE_BYTES, MAX_TABLE_BYTES)
    at, delimiter, header = _find_header(path, lines)
    if sum(bool(line.strip(" \t\r\n,;")) for line in lines[at + 1 :]) > MAX_EVENTS:
        raise FileFormatError(
            f"{path} has over {MAX_EVENTS:,} rows, the limit for labels. Give it a row for each motion, and not for "
            "each sample; or cut the recording into parts."
        )
    rows = []
    reader = csv.reader(lines[at + 1 :], delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for raw in reader:
            line, cells = at + 1 + reader.line_num, [cell.strip() for cell in raw]
            if not any(cells) or is_comment(cells[0]):
                continue
            is_cut = line == len(lines) and not lines[-1].endswith("\n") and len(cells) < len(header)
            if any(cells[len(header) :]) or is_cut:
                raise FileFormatError(
                    f"{path}, line {line}, has {len(cells)} cells under a header of {len(header)}. "
                    "Look for a stray delimiter or a file cut short."
                )
            rows.append((line, dict(zip(header, cells, strict=False))))
    except csv.Error as error:
        raise FileFormatError(f"{path}, line {at + 1 + reader.line_num}: {error}. Look for a stray quote.") from error
    style = NumberStyle.of(path, ((line, row.get(name, "")) for line, row in rows for name in _NUMERIC))
    column = next((name for name in header if name.casefold() == (column or "").casefold()), None)
    column = column or _naming_column(path, header, [row for _, row in rows])
    unnamed = [
        _event(f"{path}, line {line},", row | {column: "?"}, column, style, signed)
        for line, row in rows
        if _is_unnamed(row, column, style)
    ]
    if unnamed:
        log.warning(
            "%s has %d proposal(s) with no name, which count as rest. Name or reject them with `emgvision label`.",
            *(path, len(unnamed)),
        )
    rows = [(line, row) for line, row in rows if not _is_unnamed(row, column, style)]
    if markers := [(line, row) for line, row in rows if _is_marker(row, column, style)]:
        log.warning(
            "%s has %d row(s) with no duration, no name or no time in the recording, the first on line %d. They are "
            "no events. --markers makes events of those that mark a moment.",
            *(path, len(markers), markers[0][0]),
        )
    rows = [(line, row) for line, row in rows if not _is_marker(row, column, style)]
    events = [_event(f"{path}, line {line},", row, column, style, signed) for line, row in rows]
    _warn_of_clashes(path, events, [line for line, _ in rows])
    events.sort(key=lambda event: event.onset_s)
    moments = [
        Event(onset_s, 0, tidy_motion(from_cell(name)))
        for _, row in markers
        if (onset_s := _seconds(row, "onset", style)) is not None
        and not _seconds(row, "duration", style)
        and (name := _name(row, column)).casefold() not in ("", "n/a")
    ]
    extra = [name for name in header if name not in _OURS]
    moments.sort(key=lambda event: event.onset_s)
    unnamed = [replace(event, motion=NO_NAME) for event in unnamed]
    return Table(events, extra, [row for _, row in markers], tuple(moments), tuple(unnamed))


def _naming_column(path: Path, header: Sequence[str], rows: Sequence[Mapping[str, str]]) -> str:
    """A `trial_type` that is the same in every row may only say what the rows are. Our own tables have `angle_deg`."""
    value = next((name for name in header if name.casefold() == "value"), None)
    types, values = (
        {row.get(name or "", "").casefold() for row in rows} - set(_ABSENT) for name in ("trial_type", value)
    )
    if not value or "angle_deg" in header or len(types) != 1 or len(values) < 2:
        return "trial_type"
    used, other = ("trial_type", value) if tidy_motion(*types) in KNOWN_MOTIONS else (value, "trial_type")
    log.warning(
        "%s has one trial_type in every row, and its %s differs. The motions are taken from %s. To take the other, "
        "give --labels %s.",
        *(path, value, used, other),
    )
    return used


def _name(row: dict[str, str], column: str) -> str:
    """BIDS lets `value` stand in for `trial_type`."""
    name = row.get(column, "")
    value = next((cell for key, cell in row.items() if key.casefold() == "value"), "") * (column == "trial_type")
    return value or name if name.casefold() in ("", "n/a") else name


def _seconds(row: dict[str, str], column: str, style: NumberStyle) -> float | None:
    try:
        return style.parse(row.get(column, ""))
    except ValueError:
        return None


def _is_unnamed(row: dict[str, str], column: str, style: NumberStyle) -> bool:
    is_proposal = row.get("status", "").casefold() == "proposed" and _name(row, column).casefold() == NO_NAME
    return is_proposal and not _is_marker(row | {column: "?"}, column, style)


def _is_marker(row: dict[str, str], column: str, style: NumberStyle) -> bool:
    onset_s, duration_s = (_seconds(row, name, style) or 0 for name in ("onset", "duration"))
    return (
        _name(row, column).casefold() == NO_NAME
        or row.get("onset", "").casefold() in ("", NO_NAME)
        or bool(re.fullmatch(r"(?i)|n/a|0+([.,]0*)?", row.get("duration", "")))
        or onset_s + duration_s <= 0 < duration_s
    )


def _warn_of_clashes(path: Path, events: Sequence[Event], lines: Sequence[int]) -> None:
    line_of = {id(event): line for event, line in zip(events, lines, strict=True)}
    warnings = 0
    for *earlier, event in simultaneous_sets(only_motions(events)):
        joint = degree_of_freedom(event.motion).casefold()
        if rival := next((other for other in earlier if degree_of_freedom(other.motion).casefold() == joint), None):
            log.warning(
                "%s, lines %d and %d: %s and %s overlap, and one joint cannot do both at once. Move an edge.",
                *(path, line_of[id(rival)], line_of[id(event)], rival.motion, event.motion),
            )
            if (warnings := warnings + 1) == _MOST_WARNINGS:
                return


def _find_header(path: Path, lines: Sequence[str]) -> tuple[int, str, list[str]]:
    for at, line in enumerate(lines[:100]):
        for delimiter in (*DELIMITERS, " "):
            cells = split_line(line, delimiter)
            keys = [re.sub(r"[\s-]+", "_", cell.casefold()) for cell in cells]
            if "onset" not in keys:
                continue
            header = [
                key if key in _OURS else cell or f"column {i + 1}"
                for i, (key, cell) in enumerate(zip(keys, cells, strict=True))
            ]
            for name in (*_REQUIRED[: 2 if "value" in keys else 3], *header):
                if header.count(name) != 1:
                    raise FileFormatError(
                        f'{path}, line {at + 1}, has {header.count(name)} columns called "{name}". '
                        f"Give it one each of {', '.join(_REQUIRED)}."
                    )
            return at, delimiter, header
    raise FileFormatError(f"{path} has no header. Begin it with the columns {', '.join(_REQUIRED)} and angle_deg.")


def _event(where: str, row: dict[str, str], column: str, style: NumberStyle, signed: bool) -> Event:
    numbers: dict[str, float] = {}
    for name in _NUMERIC:
        cell = row.get(name, "")
        if cell in _ABSENT and name not in _REQUIRED:
            continue
        try:
            numbers[name] = style.parse(cell.removesuffix("°").strip())
        except ValueError:
            raise FileFormatError(f'{where} has "{cell}" as its {name}. Put a number there.') from None
    motion = tidy_motion(from_cell(_name(row, column)))
    if motion in ("", "n/a"):
        raise FileFormatError(f"{where} names no motion. Fill in its trial_type, or delete the row.")
    if numbers["duration"] <= 0:
        raise FileFormatError(f"{where} has a duration of {numbers['duration']:g} s. It must be above zero.")
    if numbers.get("angle_deg", 0) < 0 and not signed:
        raise FileFormatError(f"{where} has an angle of {numbers['angle_deg']:g}. Give the excursion, above zero.")
    extra = {name: cell for name, cell in row.items() if name not in _OURS}
    status = row.get("status", "")
    if status.casefold() not in ("proposed", "accepted", *_ABSENT):
        extra["status"] = status
    # A detection has a score and no status. Nobody has reviewed it either.
    proposed = status.casefold() == "proposed" or ("score" in numbers and status in _ABSENT)
    angle, score = numbers.get("angle_deg"), numbers.get("score")
    early_s = numbers["onset"] * (numbers["onset"] < -END_SLACK_S)  # BIDS lets an event begin before the recording does
    return Event(numbers["onset"] - early_s, numbers["duration"] + early_s, motion, angle, score, proposed, extra)


def check_within(events: Sequence[Event], duration_s: float, table: object) -> None:
    """Refuse `events` of `table` that lie outside a recording of `duration_s`."""
    for event in events:
        if event.onset_s < -END_SLACK_S or event.end_s > duration_s + END_SLACK_S:
            raise DataError(
                f"{table} has {event.motion} from {event.onset_s:g} to {event.end_s:g} s, outside its recording of "
                f"{duration_s:.3f} s. Times are seconds from the first sample; check them and the rate."
            )


def format_events(
    events: Sequence[Event],
    *,
    detections: bool = False,
    extra_columns: Sequence[str] = (),
    markers: Sequence[Mapping[str, str]] = (),
) -> str:
    """The text of a table.

    Args:
        events: Its events.
        detections: Whether they come from a model. They are then rounded, and have no status.
        extra_columns: Columns to keep, even where no event fills them.
        markers: Rows to keep as they stand.
    """
    columns = [*_REQUIRED, "angle_deg"]
    if detections or any(event.score is not None for event in events):
        columns.append("score")
    if not detections and any(event.proposed or event.score is not None for event in events):
        columns.append("status")
    columns = list(dict.fromkeys([*columns, *extra_columns, *(name for event in events for name in event.extra)]))
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, "n/a", "ignore", delimiter="\t", lineterminator="\n")
    writer.writeheader()
    for event in sorted(events, key=lambda event: event.onset_s):
        row = {
            "onset": _number(event.onset_s, 3, detections),
            "duration": _number(event.duration_s, 3, detections),
            "trial_type": as_cell(event.motion),
            "angle_deg": _number(event.angle_deg, 1, detections),
            "score": _number(event.score, 3, detections),
            "status": "proposed" if event.proposed else "accepted",
        }
        writer.writerow({**row, **event.extra})
    writer.writerows(markers)
    return text.getvalue()


def write_events(path: Path, events: Sequence[Event]) -> None:
    write_file(path, format_events(events))


def _number(value: float | None, decimals: int, rounded: bool) -> str:
    """Labels keep any finer digits that they came with."""
    if value is None:
        return "n/a"
    return f"{value:.{decimals}f}" if rounded or abs(round(value, decimals) - value) < 1e-9 else f"{value:.12g}"

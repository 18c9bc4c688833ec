"""Recordings in delimited text. Each format is a function from a file's head to its layout."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import FileFormatError
from emgvision.io.formats import biopac, brainflow, delsys, plain, vicon
from emgvision.io.label_columns import is_label_name
from emgvision.io.source import (
    SIMULATED_LINE,
    Contents,
    Hints,
    Stored,
    check_channel_count,
    cues_path,
    cut_short,
    trigno_rate,
    without_tail,
)
from emgvision.io.tables import nested, sideways
from emgvision.io.tables.clock import nearest_rate_hz, past_midnight, settle_clock, time_unit_s
from emgvision.io.tables.columns import Numbers, read_numbers
from emgvision.io.tables.header_lines import COUNTS_IF_WHOLE
from emgvision.io.tables.layout import HEAD_LINES, Column, Head, Layout, is_value
from emgvision.io.tables.text import open_text, read_lines

log = logging.getLogger(__name__)

_LAYOUTS = (delsys.discover, delsys.emgworks, vicon.devices, biopac.text_export, delsys.api, brainflow.raw_table)
_CONVERSIONS = ((sideways.turned, "one channel to a row"), (nested.unpacked, "a channel for each number in brackets"))
_HEAD_CHARS = 2 << 20


def read(path: Path, hints: Hints, text_file: Path | None = None) -> Contents:
    """Read the recording `path` with the user's `hints`. Its text is in `text_file`, if it had to be converted."""
    for convert, how in () if text_file else _CONVERSIONS:
        if text := convert(path, hints.text_encoding):
            log.warning("%s is read with %s.", path, how)
            with tempfile.TemporaryDirectory() as folder:
                (text_file := Path(folder, "converted.tsv")).write_text(text, encoding="utf-8")
                return read(path, hints, text_file)
    with open_text(text_file or path, hints.text_encoding) as file:
        head = Head(path, read_lines(file, path, HEAD_LINES, _HEAD_CHARS), text_file or path, hints.text_encoding)
    if not head.rows:
        raise FileFormatError(f"{path} is empty. Export the recording again.")
    check_channel_count(path, max(len(cells) for _, cells in head.rows) // 2)
    layout = next(filter(None, (parse(head) for parse in _LAYOUTS)), None)
    if not layout:
        head, layout = plain.timed_table(head)
        layout = replace(layout, is_ours=cues_path(path).exists())
    layout = replace(layout, columns=[column for column in layout.columns if not _is_notes(head, layout, column)])
    if all(column.is_text for column in layout.columns):
        raise FileFormatError(
            f"{path} has no EMG: none of its columns holds a signal. Export it with the EMG channels."
        )
    numbers = read_numbers(head, layout)
    if numbers.blocks > 1:
        log.warning(
            "%s holds %d blocks, which are joined end to end. Times count from the first.", path, numbers.blocks
        )
        layout = replace(layout, columns=[replace(column, clock=None) for column in layout.columns])
    channels: dict[int, tuple[Stored, float]] = {}
    for clock in dict.fromkeys(column.clock for column in layout.columns):
        channels |= _on_clock(path, numbers, layout, clock, hints.rate_hz)
    origin_s = min((start_s for _, start_s in channels.values() if not np.isnan(start_s)), default=None)
    for stored, start_s in channels.values():
        if stored.rate_hz and 1 < (late := (start_s - (origin_s or 0)) * stored.rate_hz) < len(stored.samples):
            stored.samples = np.concatenate([np.full(round(late), np.nan, np.float32), stored.samples[:]])
    everything = [channels[column.index][0] for column in layout.columns]
    signals, texts = [one for one in everything if one.words is None], [one for one in everything if one.words]
    contents = Contents(signals, (), SIMULATED_LINE in head.lines[0], texts, start_s=origin_s)
    _check_duration(path, contents, layout, numbers)
    return contents


def _is_notes(head: Head, layout: Layout, column: Column) -> bool:
    """A column that somebody has added to a vendor's layout, of words alone."""
    if column.is_text:
        return False
    cells = [row[column.index] for at, row in head.rows if at >= layout.first_line and len(row) > column.index]
    return "emg" not in column.name.casefold() and any(cells) and not any(map(is_value, cells))


def _on_clock(
    path: Path, numbers: Numbers, layout: Layout, index: int | None, given_hz: float | None
) -> dict[int, tuple[Stored, float]]:
    """The channels of one time column, or of none, each with the time of its first sample."""
    clock, rows = None, None
    if index is not None:
        times_s = numbers.take(index)
        if (is_infinite := np.isinf(times_s)).any():
            line = numbers.line_of(int(is_infinite.argmax()))
            log.warning("%s, line %d, has an infinite time, which is taken as a blank one.", path, line)
            times_s = np.where(is_infinite, np.nan, times_s)
        if not layout.trigno and np.isnan(times_s).any():
            times_s = _with_blanks_filled(times_s, numbers, [c.index for c in layout.columns if c.clock == index])
        rows = np.flatnonzero(np.isfinite(times_s))
        rows = rows[: len(np.trim_zeros(times_s[rows], "b"))]  # EMGworks pads short columns with zeros
        if len(rows) > 1 or (len(times_s) > 1 and not layout.trigno):
            known: Array = rows
            known_hz = next((c.rate_hz for c in layout.columns if c.clock == index and c.rate_hz), given_hz)
            times_s = past_midnight(times_s[rows]) if layout.clock_times else times_s[rows]
            if len(times_s) < 2:
                known_hz = None
            elif not layout.clock_times:
                times_s = times_s * (layout.clocks[index] or time_unit_s(times_s, known_hz))
                known_hz = known_hz or nearest_rate_hz(times_s, layout.usual_rates_hz)
            clock = settle_clock(
                times_s,
                None if layout.trigno else known_hz,
                lambda row: f"{path}, line {numbers.line_of(known[row] if len(known) else 0)},",
            )

    def stored(column: Column) -> Stored:
        values, rate_hz = numbers.take(column.index), column.rate_hz
        if rows is not None:
            values = values[: len(rows)] if len(rows) == 0 or rows[-1] == len(rows) - 1 else values[rows]
        if clock:
            values = clock.place(values)
            if rate_hz and abs(clock.rate_hz / rate_hz - 1) > 0.02:
                log.warning(
                    '%s states %g Hz for "%s", but its times give %g Hz, which is used.',
                    path,
                    rate_hz,
                    column.name,
                    clock.rate_hz,
                )
                rate_hz = None
            rate_hz = rate_hz or clock.rate_hz
        rate_hz = trigno_rate(rate_hz) if rate_hz and layout.trigno else rate_hz
        if column.index in numbers.words:
            return Stored(column.name, values, rate_hz, words=list(numbers.words[column.index]))
        values = values if is_label_name(column.name) else without_tail(values, np.isnan(values))
        unit = column.unit if column.unit != COUNTS_IF_WHOLE else "count" if not np.nansum(values[:4096] % 1) else None
        about = column.sensor, column.kind, column.is_declared
        return Stored(column.name, values, rate_hz, unit, *about, is_delsys=layout.trigno)

    return {c.index: (stored(c), clock.start_s if clock else np.nan) for c in layout.columns if c.clock == index}


def _with_blanks_filled(times: Array, numbers: Numbers, columns: list[int]) -> Array:
    """Rows that have samples and no time get it from their neighbours. After the last time, they are no samples."""
    known, signals = np.flatnonzero(np.isfinite(times)), [index for index in columns if index not in numbers.words]
    if len(known) < 2 or not signals:
        return times
    step = (times[known[1]] - times[known[0]]) / (known[1] - known[0])
    rows = np.arange(len(times))
    filled = np.interp(rows, known, times[known], right=np.nan) + step * np.minimum(rows - known[0], 0)
    return np.where(np.isnan(times) & np.isfinite(np.concatenate(numbers.parts[signals[0]])), filled, times)


def _check_duration(path: Path, contents: Contents, layout: Layout, numbers: Numbers) -> None:
    held_s = max(
        (len(channel.samples) / channel.rate_hz for channel in contents.channels if channel.rate_hz), default=0
    )
    if layout.duration_s and held_s and held_s < 0.99 * layout.duration_s - 0.1:
        detail = f"its header gives {layout.duration_s:g} s, and it holds {held_s:.3f} s"
        if not numbers.ends_cleanly:
            raise cut_short(path, detail)
        log.warning("%s may be cut short: %s.", path, detail)

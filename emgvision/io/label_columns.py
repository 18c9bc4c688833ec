"""Turns a column with a label at each sample into rows of labels."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array
from emgvision.events import Event, composed
from emgvision.io.source import MAX_LABELS, Stored
from emgvision.io.tables.text import NOT_A_NUMBER
from emgvision.labels import LabelTrack, label_key

_LABEL_NAME = re.compile(
    r"((true|gesture|motion|movement|class|task) ?)?(labels?|class(es)?)( ?(id|name))?|"
    r"(gesture|motion|movement)s?( ?(id|name))?|(re)?stimulus|gt|ground ?truth|trial ?type|标签"
)
_TRIGGER_NAME = re.compile(r"trig(?!no)|mark|event|stim|status|sync|ttl|cue")
_NEVER_LABELS = re.compile(r"(re)?repetitions?|reps?|subject|session|trial|v?batt?(ery)?|packet.*|n?seq(uence)?")
_LOOKED_AT = 50_000
_MOST_CHANGES = 0.05  # of the samples. A label lasts for a good part of a second.
_PULSE_S = 0.15  # a column whose labels are usually shorter marks moments
_WHOLE = 0.05  # EDF stores a code on a scale of its own, so it comes back only nearly whole
_LENGTH_SLACK_S = 0.01  # some of Ninapro's vectors are a sample short
_TRIGGER_BITS = 1 << 16  # the higher ones of a BDF status are the amplifier's


def is_label_name(name: str) -> bool:
    """Whether a column's `name` says that it holds labels."""
    return bool(_LABEL_NAME.fullmatch(_plain(name)))


def _plain(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def track_of(column: Stored, duration_s: float, is_chosen: bool = False) -> LabelTrack | None:
    """The labels of `column`, beside EMG that lasts `duration_s`.

    None where it does not look like labels, unless it `is_chosen` by the user.
    """
    assert column.rate_hz is not None
    name, is_named = _plain(column.name), is_chosen or is_label_name(column.name)
    is_trigger = bool(_TRIGGER_NAME.search(name))
    if not (is_named or is_trigger or column.words) and (
        _NEVER_LABELS.fullmatch(name) or _changes(column.samples[:_LOOKED_AT]) > _MOST_CHANGES
    ):
        return None
    codes = _codes(np.asarray(column.samples[:]), name, is_trigger)
    if codes is None:
        problem = "its values are not whole numbers. Choose another column"
        return LabelTrack(column.name, problem=problem) if is_named else None
    edges = [0, *(np.flatnonzero(_differ(codes)) + 1).tolist(), len(codes)]
    if len(column.words or np.unique(codes[edges[:-1]])) > MAX_LABELS:
        problem = f"it has over {MAX_LABELS} different values. Choose a column that names motions"
    elif len(edges) > max(MAX_LABELS, _MOST_CHANGES * len(codes)):
        problem = f"it changes {len(edges) - 2} times in {len(codes)} samples. Choose a column that names motions"
    elif len(codes) / column.rate_hz > duration_s + _LENGTH_SLACK_S or (
        len(codes) / column.rate_hz < duration_s - max(_LENGTH_SLACK_S, 1 / column.rate_hz)
    ):
        problem = (
            f"it has {len(codes)} values, and the signal {round(duration_s * column.rate_hz)} samples. Save one label "
            "for each sample, or give an events table"
        )
    else:
        rows = _rows(codes, edges, column.words, column.rate_hz)
        return LabelTrack(column.name, rows, is_named) if is_named or len(edges) > 2 or column.words else None
    return LabelTrack(column.name, (), is_named, problem)


def _differ(values: Array) -> Array:
    return np.asarray((values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1])))


def _changes(values: Array) -> float:
    return float(_differ(values).mean()) if len(values) > 1 else 1.0


def _codes(values: Array, name: str, is_trigger: bool) -> Array | None:
    """Whole numbers, with NaN for blanks. An analogue trigger is 1 over the middle of its range."""
    codes: Array = np.rint(values)
    is_whole = not (np.abs(values - codes) > _WHOLE).any() and not np.isinf(values).any()
    if is_trigger and not (is_whole and _changes(codes) <= _MOST_CHANGES) and np.isfinite(values).any():
        codes = (values > (np.nanmin(values) + np.nanmax(values)) / 2).astype(np.float32)
        return codes if _changes(codes) <= _MOST_CHANGES else None
    return (codes % _TRIGGER_BITS if name == "status" else codes) if is_whole else None


def _rows(codes: Array, edges: Sequence[int], words: Sequence[str] | None, rate_hz: float) -> tuple[Event, ...]:
    rows = [
        Event(start / rate_hz, (stop - start) / rate_hz, _text(int(codes[start]), words))
        for start, stop in pairwise(edges)
        if not np.isnan(codes[start])
    ]
    rows = [row for row in rows if row.motion not in NOT_A_NUMBER]
    marks = [row for row in rows if label_key(row.motion) != "0"]
    if marks and np.median([row.duration_s for row in marks]) < _PULSE_S:
        return tuple(Event(row.onset_s, 0, row.motion) for row in marks)
    return tuple(rows)


def _text(code: int, words: Sequence[str] | None) -> str:
    return str(code) if words is None else words[code]


def as_codes(cells: Sequence[str], words: dict[str, int]) -> Array:
    """The place of each of the `cells` among `words`, which grows to just past the limit. Blanks are NaN."""
    places = []
    for cell in (" ".join(composed(cell).split()) for cell in cells):
        if cell and len(words) <= MAX_LABELS:
            words.setdefault(cell, len(words))
        places.append(words.get(cell, np.nan))
    return np.array(places, np.float32)

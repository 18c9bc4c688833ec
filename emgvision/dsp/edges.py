"""Moves an event's edges from its cue to the muscles' own start and end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array, change_point
from emgvision.dsp.onsets import EDGE_SHARE, TICK_S, Envelope
from emgvision.events import Event, spans_s
from emgvision.recording import Emg, Recording

BEFORE_S, AFTER_S = 1.2, 1.6  # of signal around a cue. The slowest reactions take about a second.
LEAST_RISE_DB = 1.5  # in the muscle that rises most. A resting level wanders by about 1 dB.
_EARLIEST_S, _LATEST_S = -0.4, 1.3  # of an edge, from its cue
_REST_S = 0.6


def muscle_edges(emg: Emg, start_s: float, end_s: float) -> tuple[float, float] | None:
    """Find when the muscles began and ceased to work, in `emg`, for a cue from `start_s` to `end_s`.

    None means that they did not respond.
    """
    envelope = Envelope.of(emg)
    if not envelope.alive.any():
        return None
    levels_db = 10 * np.log10(envelope.power[:, envelope.alive])
    levels_db = np.where(np.isnan(levels_db), np.nanmedian(levels_db, axis=0), levels_db)

    def ticks(first_s: float, last_s: float) -> slice:
        first = min(max(0, round(first_s / TICK_S)), len(levels_db) - 1)
        return slice(first, max(first + 1, round(last_s / TICK_S)))

    held = ticks(start_s + _LATEST_S / 2, end_s)
    sides = ticks(start_s - _REST_S, start_s), ticks(end_s + AFTER_S - _REST_S, end_s + AFTER_S)
    before, during, after = (np.median(levels_db[span], axis=0) for span in (sides[0], held, sides[1]))
    # A muscle may go on working on one side, to hold a posture, so each edge is judged against its own side.
    if np.max(during - (before + after) / 2) < LEAST_RISE_DB:
        return None
    rising, falling = (ticks(cue_s + _EARLIEST_S, cue_s + _LATEST_S) for cue_s in (start_s, end_s))
    onset = rising.start + _change(levels_db[rising], before, during)
    ending = levels_db[falling]
    stop = falling.start + len(ending) - _change(ending[::-1], after, during)
    return (onset * TICK_S, stop * TICK_S) if stop > onset else None


def moved_edges(emg: Emg, cues: Sequence[Event]) -> list[Event | None]:
    """Each of the `cues` in `emg` with the muscles' edges; None where they did not respond, or had no rest."""
    starts, ends = spans_s(cues).T
    moved: list[Event | None] = []
    for cue in cues:
        free_from_s, free_to_s = ends[starts < cue.onset_s].max(initial=0), starts[ends > cue.end_s].min(initial=np.inf)
        first_s, last_s = max(0.0, cue.onset_s - BEFORE_S), cue.end_s + AFTER_S
        edges = None
        if free_from_s <= cue.onset_s - _REST_S and min(free_to_s, len(emg) / emg.rate_hz) >= last_s:
            piece = emg.read(round(first_s * emg.rate_hz), round(last_s * emg.rate_hz))
            around = Recording.from_array(piece, emg.rate_hz, emg.names, emg.unit).emg()
            edges = muscle_edges(around, cue.onset_s - first_s, cue.end_s - first_s)
        moved.append(
            edges and replace(cue, onset_s=round(first_s + edges[0], 3), duration_s=round(edges[1] - edges[0], 3))
        )
    return moved


def _change(levels_db: Array, rest: Array, held: Array) -> int:
    """The tick that best parts the `levels_db` into some that are like `rest` and then some that are like `held`."""
    rise = np.maximum(held - rest, 0)
    return change_point((levels_db - rest) @ rise / (rise @ rise + 1e-9), EDGE_SHARE)

"""Sequences for the curve's LSTM: stretches of a person's recordings, joined at rest, at new paces and with new holds.

Left as they were recorded, they would teach it a protocol's rhythm, and it would move before its wearer does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from emgvision.arrays import Array
from emgvision.data.excursion import NEUTRAL_DEG
from emgvision.dsp.moments import COLUMN_S
from emgvision.model.card import Card
from emgvision.model.traced_recordings import TracedRecording

COLUMNS = round(20 / COLUMN_S)
_PACE = 0.15  # the natural log of the most that a stretch is sped up or slowed by
_STILL_COLUMNS, _STILL_SHARE = 9, 0.04  # a joint is still if in so many columns it moves by this share of its range
_HOLD_CHANCE, _HOLD_COLUMNS = 0.4, (10, 80)
_SKIP_CHANCE = 0.7  # that a long stretch loses its middle, so that its late parts are learned after its beginning
_ANYWHERE_CHANCE = 0.4  # that one begins in mid-motion, so that a posture is also known where its onset was missed
_LEAST_COLUMNS = 20


@dataclass(frozen=True, eq=False)
class _Source:
    """A recording's `moments` and `angles_deg`, the columns at which it is `still`, and its `rests` among those."""

    moments: Array
    angles_deg: Array
    still: Array
    rests: Array


class Sequences:
    """Draws sequences.

    Args:
        card: The model.
        recordings: Those with no angle channel, or with no column that has every sensor, are passed over.

    Attributes:
        people: Each person's recordings.
    """

    def __init__(self, card: Card, recordings: Sequence[TracedRecording]) -> None:
        tick_s, spans_deg = (
            card.signal_encoding("The data").tick_s,
            np.ptp(list(card.angles.spans_deg.values()), axis=1),
        )
        rest_deg = np.array([card.angles.rest_deg.get(name, np.nan) for name in card.angle_channels])
        people: dict[str, list[_Source]] = {}
        for traced in recordings:
            assert traced.moments is not None
            whole = np.flatnonzero(~np.isnan(traced.moments).any(axis=1))
            ticks_s = (np.arange(len(traced.angles_deg)) + 1) * tick_s
            degrees = np.column_stack([np.interp((whole + 1) * COLUMN_S, ticks_s, own) for own in traced.angles_deg.T])
            if np.isfinite(degrees).any():
                known = np.nan_to_num(degrees)
                moved = maximum_filter1d(known, _STILL_COLUMNS, axis=0) - minimum_filter1d(
                    known, _STILL_COLUMNS, axis=0
                )
                still = (moved <= _STILL_SHARE * spans_deg).all(axis=1)
                is_away = (np.abs(degrees - rest_deg) > np.maximum(NEUTRAL_DEG, _STILL_SHARE * spans_deg)).any(axis=1)
                source = _Source(
                    traced.moments[whole], degrees, still, np.union1d([0], np.flatnonzero(still & ~is_away))
                )
                people.setdefault(traced.person, []).append(source)
        self.people = list(people.values())
        # A long way from one rest to the next is the hardest to learn, and a stretch holds only a part of it.
        weights = [np.array([_longest_away(source) for source in own]) for own in self.people]
        self._cumulative = [np.cumsum(own)[:-1] / own.sum() for own in weights]

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Moments [COLUMNS, moments] and angles [COLUMNS, angle channels], NaN where unknown, by `rng`."""
        person, moments, angles = rng.integers(len(self.people)), [], []
        sources, cumulative = self.people[person], self._cumulative[person]
        count, was_cut = 0, False
        while count < COLUMNS:
            source = sources[np.searchsorted(cumulative, rng.random())]
            is_anywhere = rng.random() < _ANYWHERE_CHANCE
            start = int(rng.integers(len(source.moments)) if is_anywhere else rng.choice(source.rests))
            columns, is_cut = _stretch(source, start, COLUMNS - count, rng)
            moments.append(source.moments[columns])
            angles.append(source.angles_deg[columns])
            angles[-1][: _LEAST_COLUMNS * is_anywhere] = np.nan
            if was_cut:  # To call that rest, with no release in the signal, would teach it to forget a held posture.
                angles[-1][:] = np.nan
            count, was_cut = count + len(columns), is_cut
        return np.vstack(moments)[:COLUMNS], np.vstack(angles)[:COLUMNS]


def _longest_away(source: _Source) -> int:
    return max(COLUMNS // 2, np.diff(source.rests, append=len(source.moments)).max())


def _stretch(source: _Source, start: int, room: int, rng: np.random.Generator) -> tuple[Array, bool]:
    """Columns from `start` to a later rest; or to the recording's end, and then whether that cuts a motion off."""
    later = source.rests[np.searchsorted(source.rests, start + _LEAST_COLUMNS) :]
    stop = later[rng.integers(len(later))] if len(later) else len(source.moments)
    pace = np.exp(rng.uniform(-_PACE, _PACE))
    if len(later):
        stop = min(stop, start + int(room * pace) + 2)
    columns = np.arange(start, stop, pace).astype(int)
    if not len(later) and len(columns) > room > 3 * _LEAST_COLUMNS and rng.random() < _SKIP_CHANCE:
        first = rng.integers(2 * _LEAST_COLUMNS, room - _LEAST_COLUMNS)
        columns = np.delete(columns, slice(first, rng.integers(first, len(columns) - _LEAST_COLUMNS)))
    if rng.random() < _HOLD_CHANCE and len(still := np.flatnonzero(source.still[columns[:room]])):
        at, reach = still[rng.integers(len(still))], _STILL_COLUMNS // 2
        held = columns[at] + rng.integers(-reach, reach + 1, rng.integers(*_HOLD_COLUMNS) // 2).repeat(2)
        columns = np.insert(columns, at, held)
    return columns.clip(0, len(source.moments) - 1), not len(later) and source.rests[-1] < stop - _LEAST_COLUMNS

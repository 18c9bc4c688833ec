"""What a baseline sees, and how its probabilities become events. Fitting and running share this code."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.dsp.features import FEATURES
from emgvision.dsp.levels import Ticker, tick_edges, usual_rms
from emgvision.events import Event
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import Trace
from emgvision.model.boxes.votes import Span, events_of_spans, long_gaps

RAW = "raw"
RAW_SAMPLES = 192
_BATCH_VALUES = 1 << 21


@dataclass(frozen=True)
class View:
    """`features` of the last `window_s`, or of each of its `frames` in turn; or `raw`, the window as 192 samples.

    A window is read every `step_s`, and `votes` windows in a row vote. In a stored recording, the probabilities are
    then smoothed over `smooth_s`, and what lasts under `shortest_s` is dropped.
    """

    features: tuple[str, ...]
    window_s: float = 0.2
    frames: int = 1
    step_s: float = 0.05
    votes: int = 1
    smooth_s: float = 0.3
    shortest_s: float = 0.5

    def __post_init__(self) -> None:
        is_known = self.features == (RAW,) or (self.features and set(self.features) <= FEATURES.keys())
        if not is_known or not 0 < self.window_s <= 10 or not 1 <= self.frames <= 1000 or not 1 <= self.votes <= 99:
            raise ValueError(f"impossible view {self}")

    @property
    def lag_s(self) -> float:
        """A window's label is the motion this long before its end."""
        return min(0.1, self.window_s / 2)

    def samples(self, rate_hz: float) -> int:
        return self.frames * max(2 if self.frames > 1 else 8, round(self.window_s * rate_hz / self.frames))

    def stride(self, tick_s: float) -> int:
        """The ticks of `tick_s` from one window to the next."""
        return max(1, round(self.step_s / tick_s))

    def describe(self, signal: Array, ends: Array, rate_hz: float) -> Array:
        """The features of the windows of `signal` [channels, n], at `rate_hz`, that stop before `ends`."""
        length = self.samples(rate_hz)
        size = max(1, _BATCH_VALUES // (length * len(signal)))
        parts = []
        for first in range(0, len(ends), size):
            batch = ends[first : first + size]
            start = int(batch.min()) - length
            span = np.pad(signal[:, max(0, start) : batch.max()], ((0, 0), (max(0, -start), 0)))
            windows = np.lib.stride_tricks.sliding_window_view(span, length, axis=1)[:, batch - length - start]
            parts.append(self._describe(windows.transpose(1, 0, 2), rate_hz).astype(np.float32))
        return np.concatenate(parts)

    def _describe(self, windows: Array, rate_hz: float) -> Array:
        count, channels, length = windows.shape
        if self.features == (RAW,):
            return windows[..., np.rint(np.linspace(0, length - 1, RAW_SAMPLES)).astype(int)]
        if self.frames > 1:
            return FEATURES[self.features[0]](windows.reshape(count, channels, self.frames, -1), rate_hz)
        return np.hstack([FEATURES[name](windows, rate_hz).reshape(count, -1) for name in self.features])


def same_rate(rate_hz: float, encoding: Encoding) -> bool:
    """Whether `rate_hz` is within 2 % of that of a baseline's `encoding`. Its features depend on the rate."""
    return abs(rate_hz / encoding.rate_hz - 1) <= 0.02


class Leveller:
    """The detector's filters and gains, with the samples themselves as the result. Missing ones are zero."""

    def __init__(self, encoding: Encoding, rate_hz: float, gains: Array, coarse: bool) -> None:
        self._cleaner, self._gaps = encoding.cleaner(rate_hz, coarse), Ticker(rate_hz, encoding.tick_s)
        self._scale = 1 / usual_rms(gains)[:, None]
        self._samples_per_tick = rate_hz * encoding.tick_s
        self.ticks = 0

    def push(self, samples: Array) -> tuple[Array, Trace]:
        """The levelled `samples`, and a trace whose values are the sample at which each new tick ends."""
        return self.level(*self._cleaner.push(samples))

    def level(self, clean: Array, missing: Array) -> tuple[Array, Trace]:
        """Do as `push` does, for samples that are `clean` already, and their mask of `missing` ones."""
        gaps = self._gaps.means(missing.astype(np.float32)).T > 0
        ends = tick_edges(self.ticks + 1 + np.arange(len(gaps)), self._samples_per_tick)
        self.ticks += len(gaps)
        return (np.where(missing, 0, clean) * self._scale).astype(np.float32), Trace(ends, gaps)


def by_tick(values: Array, view: View, tick_s: float, ticks: int) -> Array:
    """The `values` of the windows of a `view` at each of so many `ticks`, of `tick_s`, that they are about."""
    place = (np.arange(ticks) + view.lag_s / tick_s) / view.stride(tick_s) - 0.5
    return values[np.rint(place).astype(int).clip(0, len(values) - 1)]


def voted(probabilities: Array, votes: int) -> Array:
    """Turn `probabilities` [windows, classes] into each class's share of the last `votes` windows."""
    if votes == 1:
        return probabilities
    winners = np.eye(probabilities.shape[1], dtype=np.float32)[probabilities.argmax(axis=1)]
    return np.mean([winners[np.maximum(np.arange(len(winners)) - back, 0)] for back in range(votes)], axis=0)


def held_part(start: int, stop: int) -> slice:
    """The middle of a motion from `start` to `stop`. Its rise and fall look alike at any angle."""
    return slice(start + (stop - start) // 4, stop - (stop - start) // 4)


def events_of(
    probabilities: Array, angles: Array, missing: Array, view: View, classes: Sequence[str], tick_s: float
) -> list[Event]:
    """The events of `classes`, as a `view` smooths and joins them. Ticks last `tick_s`.

    `probabilities` is [ticks, classes + 1], with rest last, `angles` [ticks, classes], and `missing` [ticks].
    """
    from scipy.ndimage import uniform_filter1d

    smooth = uniform_filter1d(probabilities, max(1, round(view.smooth_s / tick_s)), axis=0, mode="nearest")
    labels = np.where(smooth[:, -1] > 0.5, len(classes), smooth[:, :-1].argmax(axis=1))
    shortest, gaps = view.shortest_s / tick_s, long_gaps(missing, tick_s)
    spells = sorted((*run, label) for label in range(len(classes)) for run in runs((labels == label) & ~gaps))
    joined: list[list[int]] = []
    for start, stop, label in (spell for spell in spells if spell[1] - spell[0] >= shortest / 3):
        if (
            joined
            and joined[-1][2] == label
            and start - joined[-1][1] < shortest / 2
            and not gaps[joined[-1][1] : start].any()
        ):
            joined[-1][1] = stop
        else:
            joined.append([start, stop, label])

    def angle_of(span: Span) -> float:
        return np.maximum(0, angles[held_part(span.first, span.stop), span.label].mean())

    spans = (Span(*span) for span in joined)
    return events_of_spans(spans, smooth.T, angle_of, missing, classes, tick_s, view.shortest_s)

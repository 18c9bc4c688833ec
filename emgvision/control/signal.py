"""The first part of a controller's step: from raw samples to the newest column, and the faults in them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emgvision.arrays import Array
from emgvision.control.faults import MOST_JUDGED_LEVEL, window_samples, worst_fault
from emgvision.control.gaps import is_short_gap
from emgvision.control.memory import StepMemory, count_while, whole_steps
from emgvision.dsp.filters import run_sections
from emgvision.dsp.levels import usual_rms
from emgvision.dsp.moments import BANDS, WINDOW_S, channel_pairs
from emgvision.imaging.settings import Encoding
from emgvision.missing import LARGEST, dropout_samples, has_offset

_LEAST_LEVEL = 1e-6  # so that silence has a logarithm
_MOST_LEVEL = 1e4  # times the usual RMS. Samples are clipped there, so that their squares stay finite.


def filter_matrix(encoding: Encoding, rate_hz: float, step: int) -> Array:
    """`encoding`'s matrix from [`step` samples, state] to [each band's samples, next state], at `rate_hz`."""
    filters = encoding.sections(rate_hz)
    edges = np.cumsum([step, *(2 * len(sections) for sections in filters)])
    samples, *states = np.split(np.eye(edges[-1]), edges[:-1], axis=1)
    outputs: list[Array] = []
    next_states = []
    for sections, state in zip(filters, states, strict=True):
        output, final = run_sections(sections, outputs[0] if outputs else samples, state)
        outputs.append(output)
        next_states.append(final)
    return np.hstack([*outputs[1:], *next_states]).astype(np.float32)


class StepSignal:
    """Checks, mends and filters one step's samples.

    Args:
        encoding: The model's bands and notches.
        rate_hz: The source's sampling rate.
        gains: [channels, bands], for the source's unit.
        coarse: Whether the samples are whole counts, among which runs of zeros are ordinary.
        step: The samples in a step.
        places: The row of the samples that each of the source's sensors has.
    """

    def __init__(
        self,
        encoding: Encoding,
        rate_hz: float,
        gains: Array,
        coarse: bool,
        step: int,
        places: Array,
    ) -> None:
        self._channels, self._step, self._coarse, self._rate_hz = len(gains), step, coarse, rate_hz
        self._usual = usual_rms(gains).astype(np.float32)[:, None]
        self._filters = filter_matrix(encoding, rate_hz, step)
        self.band_gains = np.square(gains * self._usual).astype(np.float32)
        band_mean = np.repeat(np.eye(self._channels, dtype=np.float32), BANDS, axis=0) / BANDS
        self._to_lanes = band_mean * self.band_gains[places].reshape(-1, 1)
        self._weights = np.array(encoding.weights, np.float32)[places, None]
        self._zeros = dropout_samples(rate_hz)
        self._window = max(window_samples(rate_hz), step + self._zeros)
        pairs = self._channels * BANDS + places[channel_pairs(self._channels)] @ [self._channels, 1]
        self._moment_places = np.append(places[:, None] * BANDS + np.arange(BANDS), pairs)

    def __call__(self, emg: Array, state_fault: Array, memory: StepMemory) -> "StepColumns":
        """Check, mend and filter `emg` [channels, step]. `state_fault` [1, 1] is a fault from elsewhere, or 0."""
        is_finite = np.abs(emg) < LARGEST
        raw = np.where(is_finite, emg, 0)
        baseline = memory.recall("baseline", self._channels).reshape(-1, 1)
        # On an amplifier's offset, even a few zeros would ring the filters, so they are replaced like NaNs.
        zero_is_gap = has_offset(baseline) if self._coarse else None
        is_gap = raw == 0 if zero_is_gap is None else ~is_finite | ((raw == 0) & zero_is_gap)
        good = (~is_gap).astype(np.float32).sum(axis=1, keepdims=True)
        baseline = np.where(good > 0, raw.sum(axis=1, keepdims=True) / np.maximum(good, 1), baseline)
        memory.keep("baseline", baseline)
        # The first good level is taken away from all that follows, so that an offset does not ring like a burst.
        offset = memory.recall("offset", self._channels).reshape(-1, 1)
        is_set = memory.recall("has offset", self._channels).reshape(-1, 1)
        offset = memory.keep("offset", np.where(is_set > 0, offset, baseline))
        memory.keep("has offset", np.minimum(is_set + good, 1))
        mended = ((np.where(is_gap, baseline, raw) - offset) / self._usual).clip(-_MOST_LEVEL, _MOST_LEVEL)
        has_nan = is_finite.astype(np.float32).min(axis=1, keepdims=True) < 1
        fault, missing = self._fault(raw, has_nan, zero_is_gap, memory)
        fault = np.maximum(fault, state_fault)

        state = memory.recall("filters", self._channels * (len(self._filters) - self._step)).reshape(self._channels, -1)
        bands, state = np.split(np.concatenate([mended, state], axis=1) @ self._filters, [BANDS * self._step], axis=1)
        memory.keep("filters", state)
        return StepColumns(self, bands, fault, is_short_gap(fault, missing, self._rate_hz, memory), memory)

    def moments(self, bands: Array, memory: StepMemory) -> Array:
        """The newest moments [1, moments] in the source's order, from the filtered `bands` and `memory`."""
        power = (bands * bands).reshape(self._channels * BANDS, -1).sum(axis=1, keepdims=True)
        products = np.concatenate([power, (bands @ bands.transpose(1, 0)).reshape(-1, 1)], axis=0)
        steps, size = int(whole_steps(WINDOW_S, memory.step_s)), len(self._moment_places)
        window = np.concatenate(
            [memory.recall("moments", (steps - 1) * size), products[self._moment_places].reshape(1, -1)], axis=1
        )
        memory.keep("moments", window[:, size:])
        return np.full((1, steps), 1 / (steps * self._step), np.float32) @ window.reshape(steps, size)

    def image_level_db(self, moments: Array) -> Array:
        """[1, 1]: the fused level that an image of these `moments` would show."""
        envelopes = np.sqrt(moments[:, : self._channels * BANDS] @ self._to_lanes)
        return np.log(envelopes @ self._weights + _LEAST_LEVEL) * (20 / math.log(10))

    def _fault(self, raw: Array, has_nan: Array, zero_is_gap: Array | None, memory: StepMemory) -> tuple[Array, Array]:
        """Keep the last samples. Give their `worst_fault`, and how many of this step's lie in a dropout."""
        channels, kept = self._channels, self._window - self._step
        scaled = (raw / self._usual).clip(-MOST_JUDGED_LEVEL, MOST_JUDGED_LEVEL)
        window = np.concatenate([memory.recall("window", channels * kept).reshape(channels, kept), scaled], axis=1)
        memory.keep("window", window[:, self._step :])
        filled = memory.keep("filled", np.minimum(memory.recall("filled") + self._step, self._window))
        is_full = filled >= self._window
        # Each column of `runs` sums the samples that end at one of this step's.
        distance = np.arange(kept, self._window) - np.arange(self._window)[:, None]
        runs = ((distance >= 0) & (distance < self._zeros)).astype(np.float32)
        is_missing = (
            (np.abs(window) @ runs == 0) & (is_full if zero_is_gap is None else is_full & zero_is_gap)
        ).astype(np.float32)
        fault = worst_fault(window, has_nan, is_missing.max(axis=1, keepdims=True) > 0, is_full)
        return fault, is_missing.max(axis=0, keepdims=True).sum(axis=1, keepdims=True)


@dataclass
class StepColumns:
    """The newest column. Its moments are worked out only if the model reads them.

    Attributes:
        signal: What has filtered it.
        bands: [channels, bands * step]: the filtered samples.
        fault: [1, 1]: the place of this step's fault in `STATES`, or 0.
        is_gap: [1, 1]: whether that is only a short gap, and no stop.
        memory: The controller's state.
    """

    signal: StepSignal
    bands: Array
    fault: Array
    is_gap: Array
    memory: StepMemory

    @cached_property
    def moments(self) -> Array:
        """What the decider reads."""
        return self.signal.moments(self.bands, self.memory)

    @cached_property
    def is_valid(self) -> Array:
        """[1, 1]: whether the window of the `moments` is full, and holds no fault. Only then may they be remembered."""
        return count_while(self.fault == 0, "valid", self.memory) >= whole_steps(WINDOW_S, self.memory.step_s)

    @cached_property
    def holds_gap(self) -> Array:
        """[1, 1]: whether such a gap is what keeps the window from being valid. The column before it then stands in."""
        holds = self.is_gap | ((self.memory.recall("holds gap") > 0) & (self.fault == 0) & ~self.is_valid)
        self.memory.keep("holds gap", holds.astype(np.float32))
        return holds

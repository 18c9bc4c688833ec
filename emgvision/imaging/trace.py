"""A trace holds what an encoding needs of each tick. Any 448 ticks of it make an image."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.dsp.kernels import kernel
from emgvision.dsp.levels import BandPower, FilterBank, MomentMeter, Ticker, usual_rms
from emgvision.dsp.moments import BANDS, COLUMN_S, amplified
from emgvision.errors import DataError, SettingsError
from emgvision.imaging.settings import Encoding
from emgvision.imaging.stack import COLUMN_TICKS, Stack
from emgvision.imaging.waveform import Waveform, WaveformMeter
from emgvision.recording import PIECE_SAMPLES, Emg, Recording, unit_factor

_CACHED_VALUES = 1 << 16  # SciPy's filters pass over a chunk many times, so it should fit the processor's cache


Tap = Callable[[Array, Array], None]


class Meter(Protocol):
    def push(self, clean: Array, missing: Array) -> Array:
        """Turn `clean` [channels, n] into a trace's values, for the ticks that are now whole."""


class Painter(Protocol):
    encoding: Encoding
    column_ticks: int
    baseline_px: int

    def heights_px(self, columns: Array) -> Array:
        """The height over the baseline of each of the `columns` [..., columns, values...]."""

    def draw(self, columns: Array, shrink: int = 1) -> Array:
        """Draw `columns` [images, columns, values...] as uint8 RGB, `shrink` times under 448 px. NaN stays black."""


PAINTERS: dict[str, Callable[[Encoding], Painter]] = {"stack": Stack, "waveform": Waveform}
# For an encoding that does not draw the levels, what measures its trace, at a sampling rate and a person's gains.
METERS: dict[str, Callable[[Encoding, float, Array], Meter]] = {"waveform": WaveformMeter}


def painter_for(encoding: Encoding) -> Painter:
    """Make what draws this `encoding`."""
    if encoding.name not in PAINTERS:
        raise SettingsError(f'There is no encoding "{encoding.name}". Choose from: {", ".join(PAINTERS)}.')
    return PAINTERS[encoding.name](encoding)


@dataclass(frozen=True, eq=False)
class Gains:
    """`values` [channels, bands] bring a person's usual RMS when active, in `unit`, to 1.

    Where the person's sensors lie otherwise than the model's, `order` has the sensor for each of the model's channels.
    """

    values: Array
    unit: str | None
    order: tuple[int, ...] | None = None

    @classmethod
    def neutral(cls, encoding: Encoding) -> "Gains":
        """Gains of 1 for `encoding`."""
        return cls(np.ones((len(encoding.channels), BANDS)), encoding.unit)

    @property
    def places(self) -> Array:
        """[sensors]: the model's channel that each of the source's sensors stands in for."""
        return np.argsort(self.order or range(len(self.values)))

    def for_unit(self, unit: str | None, source: object) -> Array:
        """Convert the values for samples in `unit`, or refuse their `source`."""
        factor = unit_factor(unit, self.unit)
        if factor is None:
            remedy = "State its unit with --unit, or take" if unit is None else "Take"
            raise DataError(
                f"{source} is in {unit or 'no stated unit'}, which cannot be converted to the model's "
                f"({self.unit or 'none stated'}). {remedy} gains from such recordings with --calibrate."
            )
        return self.values * factor


@dataclass(frozen=True, eq=False)
class Trace:
    """`values` is [ticks, ...], as its encoding needs them. `missing` is [ticks, channels].

    `correlations` [ticks, channels] are of each channel with the next. Only older models read them.
    `moments` [columns, moments] are those of `dsp.moments`, where they were asked for. They are over each
    sensor's usual RMS, and in the source's order.
    """

    values: Array
    missing: Array
    correlations: Array | None = None
    moments: Array | None = None

    def __len__(self) -> int:
        return len(self.values)


class TraceBuilder:
    """Raw samples to ticks, causally, in chunks of any size.

    `moments_of` are rows to measure moments of. `tap` gets the filtered samples, and their mask of missing ones.
    Only one that `correlates` gives correlations.
    The compiled filter bank runs where it can. It gives out no samples, so it serves neither a tap nor `waveform`.
    """

    def __init__(
        self,
        encoding: Encoding,
        rate_hz: float,
        gains: Array,
        coarse: bool,
        moments_of: Array | None = None,
        tap: Tap | None = None,
        correlates: bool = False,
    ) -> None:
        self._tap, self._bank, self._correlates, meter = tap, None, correlates, METERS.get(encoding.name)
        self._moments = None if moments_of is None else MomentMeter(rate_hz, 1 / usual_rms(gains), moments_of)
        if not (meter or tap) and (run := kernel("filter_bank")):
            sections = encoding.sections(rate_hz)
            self._bank = FilterBank(
                run, sections, rate_hz, coarse, encoding.tick_s, COLUMN_TICKS, gains, self._moments, correlates
            )
            return
        self._cleaner, self._gaps = encoding.cleaner(rate_hz, coarse), Ticker(rate_hz, encoding.tick_s)
        self._meter = (
            meter(encoding, rate_hz, gains)
            if meter
            else BandPower(len(gains), rate_hz, encoding.bands_hz, encoding.tick_s, COLUMN_TICKS)
        )
        self._scale = np.square(gains).astype(np.float32)

    @property
    def is_compiled(self) -> bool:
        return self._bank is not None

    def push(self, samples: Array) -> Trace:
        """Trace raw `samples` [channels, n]."""
        if self._bank:
            return Trace(*self._bank.push(samples))
        clean, missing = self._cleaner.push(samples)
        if self._tap:
            self._tap(clean, missing)
        whole, edges = self._gaps.push(missing)
        if whole.any():
            gaps = np.logical_or.reduceat(whole, edges[:-1], axis=1).T
        else:
            gaps = np.zeros((len(edges) - 1, len(samples)), bool)
        if not isinstance(self._meter, BandPower):
            return Trace(self._meter.push(clean, missing), gaps)
        power, correlations, bands = self._meter.push(clean, gaps)
        moments = self._moments.push(bands, whole) if self._moments else None
        return Trace(power * self._scale, gaps, correlations if self._correlates else None, moments)


def model_input(recording: Recording, encoding: Encoding) -> Emg:
    """The channels of `recording` that `encoding` needs, in its order. No angle can be among them."""
    emg, stored = encoding.emg_of(recording), recording.emg_channels(encoding.channels, encoding.sensors)
    encoding.check_rate(min(channel.rate_hz for channel in stored), recording.path)
    if len(emg) < emg.rate_hz * encoding.tick_s * 8:
        raise DataError(f"{recording.path} lasts only {recording.duration_s:.3f} s. Give a longer recording.")
    return emg


def trace_of(
    recording: Recording,
    encoding: Encoding,
    gains: Gains,
    tap: Tap | None = None,
    *,
    moments: bool = False,
    correlates: bool = False,
) -> Trace:
    """Trace a whole `recording` for an `encoding`, with a person's `gains`. `tap` gets the filtered samples on the way.

    With `moments`, it also measures what the decider reads; and with `correlates`, what a column head does.
    """
    if moments and encoding.name in METERS:
        measured = trace_of(recording, encoding.as_stack(), gains, moments=True).moments
        return replace(trace_of(recording, encoding, gains, tap), moments=measured)
    emg = model_input(recording, encoding)
    if gains.order:
        emg = replace(emg, channels=tuple(emg.channels[channel] for channel in gains.order))
    scaled, moments_of = gains.for_unit(emg.unit, recording.path), gains.places if moments else None
    tracer = TraceBuilder(encoding, emg.rate_hz, scaled, emg.coarse, moments_of, tap, correlates)
    step = PIECE_SAMPLES if tracer.is_compiled else _CACHED_VALUES // len(emg.channels)
    # Filled in place, since joining the parts at the end would take twice the memory.
    seconds, filled = len(emg) / emg.rate_hz, Counter[str]()
    whole: dict[str, Array] = {}
    for chunk in (piece[:, at : at + step] for piece in emg.pieces() for at in range(0, piece.shape[1], step)):
        part = tracer.push(chunk)
        for name, values in vars(part).items():
            if values is not None:
                if name not in whole:
                    most = int(seconds / (COLUMN_S if name == "moments" else encoding.tick_s)) + 2
                    whole[name] = np.empty((most, *values.shape[1:]), values.dtype)
                whole[name][filled[name] : filled[name] + len(values)] = values
                filled[name] += len(values)
    return Trace(**{name: values[: filled[name]] for name, values in whole.items()})


def at_gains(trace: Trace, old: Gains, new: Gains) -> Trace:
    """A `stack` trace that was made with the `old` gains, as the `new` ones of the same unit would have made it."""
    rows = old.places[list(new.order or range(len(new.values)))]
    values = trace.values[:, rows] * np.square(new.values / old.values[rows]).astype(np.float32)
    factors = usual_rms(old.values)[old.places] / usual_rms(new.values)[new.places]
    return Trace(
        values, trace.missing[:, rows], None, None if trace.moments is None else amplified(trace.moments, factors)
    )


def columns_at(values: Array, starts: Array, painter: Painter, width_px: int = IMAGE_PX) -> Array:
    """`painter`'s columns of a trace's `values`, in windows of `width_px` at `starts`; NaN outside it."""
    if len(starts) == 1 and 0 <= (start := starts[0]) <= len(values) - width_px:  # a slice is several times faster
        return np.array(values[None, start + painter.column_ticks - 1 : start + width_px : painter.column_ticks])
    return values_at(
        values, np.asarray(starts)[:, None] + np.arange(painter.column_ticks - 1, width_px, painter.column_ticks)
    )


def values_at(values: Array, ticks: Array) -> Array:
    """Pick the `ticks`, of any shape, from a trace's `values`; NaN outside it."""
    if not (is_outside := (ticks < 0) | (ticks >= len(values))).any():
        return np.asarray(values[ticks])
    picked = np.asarray(values[ticks.clip(0, len(values) - 1)])
    picked[is_outside] = np.nan
    return picked


def tiling_starts(ticks: int, hop: int) -> Array:
    """The first ticks of windows, `hop` apart, that cover so many `ticks`. The last one ends with them."""
    last = max(0, ticks - IMAGE_PX)
    return np.unique(np.append(np.arange(0, last, hop), last))


def missing_ticks(trace: Trace) -> Array:
    """Mark the ticks of `trace` in which any sensor that works at all has dropped out."""
    dead = dead_channels(trace)
    return np.any(trace.missing[:, ~dead], axis=1) | dead.all()


def dead_channels(trace: Trace) -> Array:
    """Mark the channels with next to no signal in all of `trace`. A stuck value takes a moment to be known as one."""
    dead = np.asarray(trace.missing[-1:].all(axis=0))  # which spares a long recording the search of every channel
    for channel in np.flatnonzero(dead):
        dead[channel] = len(trace) > 0 and trace.missing[len(trace) // 4 :, channel].all()
    return dead

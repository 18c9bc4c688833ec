"""Everything that decides how a signal becomes an image. It travels inside the model."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.dsp.filters import Cleaner, band_pass, cleaning_sections, emg_band_hz, notches_hz
from emgvision.dsp.moments import BANDS
from emgvision.errors import DataError, SettingsError
from emgvision.recording import Emg, Recording, are_numbered_alike

MAX_MODEL_CHANNELS = 64
MIN_RATE_HZ = 150.0
LEAST_RING = 6  # with fewer sensors, one step round is so large that opposite motions can be mistaken
WINDOW_RANGE_S = (4.0, 9.0)  # the top keeps a tick, and so a live decision, under 25 ms


@dataclass(frozen=True)
class Encoding:
    """One pixel across is one tick of `tick_s` seconds.

    `bands_hz` are the edges of the three bands, and its ends are the band-pass filter's. `weights` fuse the
    channels and sum to 1. `range_db` is the fused level, against the person's gains, at the baseline and at the top.
    `sensors` are the source's own names for the `channels`, where they are known.
    """

    name: str
    channels: tuple[str, ...]
    unit: str | None
    rate_hz: float
    tick_s: float
    bands_hz: tuple[float, ...]
    notches_hz: tuple[float, ...]
    weights: tuple[float, ...]
    range_db: tuple[float, float] = (-24.0, 14.0)
    sensors: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 1 <= len(self.channels) <= MAX_MODEL_CHANNELS:
            raise SettingsError(
                f"An image holds 1 to {MAX_MODEL_CHANNELS} channels, not {len(self.channels)}. Choose with --channels."
            )
        edges = np.array([0, *self.bands_hz, self.rate_hz / 2])
        if (
            len(self.weights) != len(self.channels)
            or not math.isclose(sum(self.weights), 1, abs_tol=1e-3)
            or len(self.sensors) not in (0, len(self.channels))
            or len(self.bands_hz) != BANDS + 1
            or not (np.diff(edges) > 0).all()
            or not 1 <= self.tick_s * self.rate_hz < 1e5
            or not self.range_db[0] < self.range_db[1]
        ):
            raise SettingsError("The encoding's weights, bands, tick or range are impossible. Train the model again.")

    @classmethod
    def plan(
        cls,
        name: str,
        channels: Sequence[str],
        unit: str | None,
        rate_hz: float,
        mains_hz: float | None = None,
        window_s: float = 6.0,
    ) -> Self:
        """Plan the encoding `name` of `channels` in `unit` at `rate_hz`, with hum at `mains_hz`, for about `window_s`.

        It has equal weights, three bands of equal width in octaves, and a whole number of samples to a tick.
        """
        band = emg_band_hz(rate_hz)
        return cls(
            name=name,
            channels=tuple(channels),
            unit=unit,
            rate_hz=rate_hz,
            tick_s=max(1, round(window_s * rate_hz / IMAGE_PX)) / rate_hz,
            bands_hz=tuple(np.geomspace(*band, BANDS + 1).round(1).tolist()),
            notches_hz=notches_hz(mains_hz, band[1]),
            weights=tuple(1 / len(channels) for _ in channels),
        )

    @property
    def window_s(self) -> float:
        return IMAGE_PX * self.tick_s

    @property
    def is_ring(self) -> bool:
        """Whether the sensors seem to be a band round the arm: there are enough, and only numbers tell them apart."""
        return len(self.channels) >= LEAST_RING and are_numbered_alike(self.channels)

    def as_stack(self) -> Self:
        """The same settings for `stack`, whose trace is the levels themselves."""
        return replace(self, name="stack")

    def emg_of(self, recording: Recording) -> Emg:
        """The channels of `recording` that the model reads, in its order."""
        return recording.emg(self.channels, self.sensors)

    def made_with(self, recordings: Iterable[Recording]) -> Self:
        """A copy with the sensors of `recordings`, if they all have the same ones."""
        found = {
            tuple(one.source_name or one.name for one in recording.emg_channels(self.channels, self.sensors))
            for recording in recordings
        }
        return replace(self, sensors=found.pop() if len(found) == 1 else ())

    def cleaner(self, rate_hz: float, coarse: bool) -> Cleaner:
        """Make the filters for a source's own `rate_hz`, so that nothing is resampled. `coarse` is for counts."""
        band = (self.bands_hz[0], self.bands_hz[-1])
        return Cleaner(len(self.channels), rate_hz, band, self.notches_hz, coarse)

    def sections(self, rate_hz: float) -> list[Array]:
        """The sections at `rate_hz` of the cleaning filter, and then of each band's, which follow it."""
        cleaning = cleaning_sections((self.bands_hz[0], self.bands_hz[-1]), self.notches_hz, rate_hz)
        return [cleaning, *(band_pass(band, rate_hz) for band in pairwise(self.bands_hz))]

    def check_rate(self, rate_hz: float, source: object) -> None:
        """Refuse a `source` whose `rate_hz` is too low for the highest band."""
        if rate_hz <= 2.05 * self.bands_hz[-1]:
            raise DataError(
                f"{source} is sampled at {rate_hz:g} Hz, too slowly for the model, which reads up to "
                f"{self.bands_hz[-1]:g} Hz. Record at {self.rate_hz:g} Hz, or train a model at this rate."
            )

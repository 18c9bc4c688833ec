"""The newest signal of each sensor, to draw, and a verdict on it."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.filters import MAINS_HZ, Cleaner, emg_band_hz
from emgvision.dsp.quality import STRONG_HUM_SHARE, clipped_share, is_flat, with_gaps
from emgvision.dsp.spectrum import hum, power_spectrum
from emgvision.recording import Channel

BIN_S, SHOWN_BINS = 0.01, 500
JUDGED_S = 3.0
STRONG_RATIO = 2.0  # of a sensor's loudest level to its rest. Under it, motions are hard to tell from fidgeting.
_LEVEL_BINS = 25
_SETTLING_LEVELS = 2
_HUM_READINGS = 10  # a second apart
_USUAL_KEPT = 0.98  # at each packet
_ADVICE = {
    "flat": "No signal. Turn the sensor on, or leave it out.",
    "dropouts": "Samples are being lost. Move closer to the base, and check the battery.",
    "clipping": "The signal meets its limits. Lower the gain, or check the contact.",
    "mains hum": "Clean the skin, press the sensor on, and move away from cables.",
    "weak": "It has not risen well over its rest yet. Tense this muscle, or move the sensor onto it.",
    "good": "",
}


class Monitor:
    """Watches the sensors that have these `names`, at `rate_hz`, in `unit`. They are `coarse` if in whole counts."""

    def __init__(self, names: Sequence[str], rate_hz: float, unit: str | None, coarse: bool) -> None:
        self._names, self._rate_hz, self._unit = names, rate_hz, unit
        self._width = max(2, round(BIN_S * rate_hz))
        self._cleaner = Cleaner(len(names), rate_hz, emg_band_hz(rate_hz), (), coarse)
        self._raw = self._rest = np.empty((len(names), 0), np.float32)
        self._bins: deque[Array] = deque(maxlen=SHOWN_BINS)  # each is [sensors, 3]: least, most and mean square
        self._count = 0
        self._quietest, self._loudest = np.full(len(names), np.inf), np.zeros(len(names))
        self._hums = np.zeros(len(names), int)  # for how many more readings each counts as humming
        self._usual: dict[tuple[str, ...], Array] = {}
        self._judged: tuple[int, list[dict[str, Any]]] = (-SHOWN_BINS, [])

    def push(self, samples: Array) -> None:
        """Take new `samples` [sensors, n]."""
        self._raw = np.hstack([self._raw, samples])[:, -round(JUDGED_S * self._rate_hz) :]
        clean = np.hstack([self._rest, np.nan_to_num(self._cleaner.push(samples)[0])])
        whole = clean.shape[1] // self._width * self._width
        self._rest, bins = clean[:, whole:], clean[:, :whole].reshape(len(clean), -1, self._width).swapaxes(0, 1)
        for one in np.stack([bins.min(axis=2), bins.max(axis=2), np.square(bins).mean(axis=2)], axis=2):
            self._bins.append(one)
            self._count += 1
            if self._count % _LEVEL_BINS == 0 and self._count > _SETTLING_LEVELS * _LEVEL_BINS:
                level = self._level()
                is_whole = (self._raw[:, -_LEVEL_BINS * self._width :] != 0).mean(axis=1) > 0.5
                self._quietest = np.where(is_whole & (level > 0), np.minimum(self._quietest, level), self._quietest)
                self._loudest = np.maximum(self._loudest, level)

    def traces(self, since: int) -> dict[str, Any]:
        """Each sensor's least and most in each bin after the first `since`, and the count of bins so far."""
        new = list(self._bins)[len(self._bins) - min(len(self._bins), max(0, self._count - since)) :]
        bins = [[float(f"{value:.3g}") for value in one[:, :2].ravel().tolist()] for one in new]
        return {"count": self._count, "bin_s": self._width / self._rate_hz, "bins": bins}

    def verdicts(self) -> list[dict[str, Any]]:
        """Each sensor's level and verdict, with what to do. They are judged anew each second."""
        if self._raw.shape[1] >= self._rate_hz and (self._count - self._judged[0]) * self._width >= self._rate_hz:
            ratios = self._loudest / self._quietest
            verdicts = [self._verdict(sensor, ratio) for sensor, ratio in enumerate(ratios)]
            rows = zip(verdicts, self._level().tolist(), ratios.tolist(), strict=True)
            self._judged = (
                self._count,
                [
                    {"verdict": verdict, "advice": _ADVICE[verdict], "rms": level, "ratio": ratio}
                    for verdict, level, ratio in rows
                ],
            )
        return self._judged[1]

    def learn_usual(self, motions: tuple[str, ...]) -> None:
        """Take the present levels as a part of the usual effort for these `motions`."""
        rise = self._rise()
        self._usual[motions] = rise + (self._usual.get(motions, rise) - rise) * _USUAL_KEPT

    def effort(self, motions: tuple[str, ...]) -> float | None:
        """The present effort as a share of the usual one for these `motions`, if that has been learned."""
        usual = self._usual.get(motions)
        return float(self._rise() @ usual / (usual @ usual)) if usual is not None and usual.any() else None

    def _rise(self) -> Array:
        return np.maximum(self._level() - self._quietest, 0)

    def _level(self) -> Array:
        return np.sqrt(np.mean([one[:, 2] for one in list(self._bins)[-_LEVEL_BINS:]], axis=0))

    def _verdict(self, sensor: int, ratio: float) -> str:
        if is_flat(raw := self._raw[sensor]):
            return "flat"
        alive = with_gaps(Channel("", "emg", self._rate_hz, self._unit, raw))
        if np.isnan(alive).any():
            return "dropouts"
        if clipped_share(raw):
            return "clipping"
        spectrum = power_spectrum(alive, self._rate_hz)
        # Seconds are noisy, and a muscle that works hides the hum. So it comes at twice the share, and goes slowly.
        share = max(hum(*spectrum, mains_hz)[1] for mains_hz in MAINS_HZ)
        is_seen = share >= STRONG_HUM_SHARE * (1 if self._hums[sensor] else 2)
        self._hums[sensor] = _HUM_READINGS if is_seen else max(0, self._hums[sensor] - 1)
        if self._hums[sensor]:
            return "mains hum"
        return "good" if ratio >= STRONG_RATIO else "weak"

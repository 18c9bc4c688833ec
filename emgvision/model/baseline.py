"""A saved baseline: an ONNX graph from a window's features to probabilities and angles."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DataError, ModelError
from emgvision.imaging.trace import Trace
from emgvision.model.card import Card
from emgvision.model.feature_windows import Leveller, View, same_rate
from emgvision.model.files import read_metadata

FEATURES_INPUT = "features"
FEATURES_OUTPUTS = ("chances", "angles_deg")
_BATCH = 256


class Baseline:
    def __init__(self, path: Path, session: Any, card: Card) -> None:
        self.path, self._session = path, session
        try:
            stored = json.loads(read_metadata(session, path))["view"]
            self.view = View(**stored | {"features": tuple(stored["features"])})
            self.encoding = encoding = card.signal_encoding(path)
            self.judge(np.zeros((len(encoding.channels), 1), np.float32), np.array([1]), encoding.rate_hz)
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise ModelError(
                f"{path} is a baseline whose settings don't fit it ({error}). Run the comparison again."
            ) from error

    def judge(self, signal: Array, ends: Array, rate_hz: float) -> list[Array]:
        """Run the windows of `signal` that stop before `ends`.

        Returns:
            Probabilities [windows, classes + 1], with rest last, and angles [windows, classes + angle channels].
        """
        parts = [
            self._session.run(None, {FEATURES_INPUT: self.view.describe(signal, ends[first : first + _BATCH], rate_hz)})
            for first in range(0, len(ends), _BATCH)
        ]
        return [np.concatenate(output) for output in zip(*parts, strict=True)]


class BaselineWindows:
    """Keeps as much of a signal, which comes in chunks, as the baseline's next windows need."""

    def __init__(self, baseline: Baseline, rate_hz: float, gains: Array, coarse: bool, source: object) -> None:
        encoding = baseline.encoding
        if not same_rate(rate_hz, encoding):
            raise DataError(
                f"{source} is sampled at {rate_hz:g} Hz. The features of {baseline.path.name} depend on the rate, and "
                f"were fitted at {encoding.rate_hz:g} Hz. Use the detector, or compare again at this rate."
            )
        self._baseline, self._rate_hz = baseline, rate_hz
        self.leveller = Leveller(encoding, rate_hz, gains, coarse)
        self._signal = np.empty((len(encoding.channels), 0), np.float32)
        self._kept = baseline.view.samples(rate_hz) + round(rate_hz * encoding.tick_s) + 1
        self._seen = 0

    def keep(self, signal: Array, trace: Trace) -> Trace:
        """Take what the `leveller` has given. The trace's values are the samples at which its ticks end."""
        self._signal = np.concatenate([self._signal[:, -self._kept :], signal], axis=1)
        self._seen += signal.shape[1]
        return trace

    def judge(self, ends: Array) -> list[Array]:
        return self._baseline.judge(self._signal, ends - (self._seen - self._signal.shape[1]), self._rate_hz)

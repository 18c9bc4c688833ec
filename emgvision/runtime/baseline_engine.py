"""Runs a saved baseline: an ONNX graph from a window's features to probabilities and angles."""

import json
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.cards.card import Card
from emgvision.control.controller import StreamController
from emgvision.control.fit import Fit
from emgvision.control.rules import Policy
from emgvision.control.step import Signal
from emgvision.control.window_controller import WindowController, WindowScores
from emgvision.detection.feature_windows import Leveller, View, by_tick, events_of, same_rate, voted
from emgvision.errors import DataError, ModelError
from emgvision.graphs.session import read_metadata
from emgvision.imaging.trace import Trace, missing_ticks, model_input
from emgvision.recording import Recording
from emgvision.runtime.engine import Analysis, Engine

FEATURES_INPUT = "features"
FEATURES_OUTPUTS = ("chances", "angles_deg")
_BATCH = 256


class BaselineEngine(Engine):
    def __init__(self, path: Path, session: Any, card: Card, confidence: float | None = None) -> None:
        super().__init__(path, card, confidence)
        self._session, self._least_score = session, confidence or 0.0
        try:
            stored = json.loads(read_metadata(session, path))["view"]
            self.view = View(**stored | {"features": tuple(stored["features"])})
            encoding = self.painter.encoding
            self.judge(np.zeros((len(encoding.channels), 1), np.float32), np.array([1]), encoding.rate_hz)
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise ModelError(
                f"{path} is a baseline whose settings don't fit it ({error}). Run the comparison again."
            ) from error

    def judge(self, signal: Array, ends: Array, rate_hz: float) -> list[Array]:
        """Run the windows of `signal`, at `rate_hz`, that stop before `ends`.

        Give probabilities [windows, classes + 1], with rest last, and angles [windows, classes + angle channels].
        """
        parts = [
            self._session.run(None, {FEATURES_INPUT: self.view.describe(signal, ends[first : first + _BATCH], rate_hz)})
            for first in range(0, len(ends), _BATCH)
        ]
        return [np.concatenate(output) for output in zip(*parts, strict=True)]

    def analyse(self, recording: Recording, person: str | None = None) -> Analysis:
        encoding, view = self.painter.encoding, self.view
        emg, fit = model_input(recording, encoding), self.fit_for(person or recording.person)
        follower = self._follower(emg.rate_hz, fit.gains.for_unit(emg.unit, recording.path), emg.coarse, recording.path)
        began, stride = time.perf_counter(), view.stride(encoding.tick_s)
        parts = []

        def judge(clean: Array, missing: Array) -> None:
            ends = follower.keep(*follower.leveller.level(clean, missing)).values
            if len(ends := ends[(follower.leveller.ticks - len(ends) + 1 + np.arange(len(ends))) % stride == 0]):
                parts.append(follower.judge(ends))

        trace, _ = self.trace(recording, person, judge)
        probabilities, angles = (np.concatenate(output) for output in zip(*parts, strict=True))
        timing = (0.0, 1000 * (time.perf_counter() - began) / len(probabilities))
        probabilities, angles = (
            by_tick(values, view, encoding.tick_s, len(trace)) for values in (voted(probabilities, view.votes), angles)
        )
        events = events_of(probabilities, angles, missing_ticks(trace), view, self.card.classes, encoding.tick_s)
        sure = [event for event in events if (event.score or 0) >= self._least_score]
        return Analysis(sure, fit.whose, trace, [timing], probabilities[:, :-1])

    def controller(self, fit: Fit, signal: Signal, policy: Policy) -> StreamController:
        follower = self._follower(
            signal.rate_hz, fit.gains.for_unit(signal.unit, signal.label), signal.coarse, signal.label
        )
        return WindowController(self.card, fit.gains, follower, signal, policy)

    def _follower(self, rate_hz: float, gains: Array, coarse: bool, source: object) -> "_WindowFollower":
        encoding = self.painter.encoding
        if not same_rate(rate_hz, encoding):
            raise DataError(
                f"{source} is sampled at {rate_hz:g} Hz. The features of {self.path.name} depend on the rate, and were "
                f"fitted at {encoding.rate_hz:g} Hz. Use the detector, or compare again at this rate."
            )
        return _WindowFollower(self, Leveller(encoding, rate_hz, gains, coarse), rate_hz)


class _WindowFollower:
    def __init__(self, engine: BaselineEngine, leveller: Leveller, rate_hz: float) -> None:
        self._engine, self.leveller, self._rate_hz = engine, leveller, rate_hz
        self._signal = np.empty((len(engine.painter.encoding.channels), 0), np.float32)
        self._kept = engine.view.samples(rate_hz) + round(rate_hz * engine.painter.encoding.tick_s) + 1
        self._seen = 0
        self._recent: deque[Array] = deque(maxlen=engine.view.votes)

    def push(self, samples: Array) -> Trace:
        return self.keep(*self.leveller.push(samples))

    def keep(self, signal: Array, trace: Trace) -> Trace:
        self._signal = np.concatenate([self._signal[:, -self._kept :], signal], axis=1)
        self._seen, self._ends = self._seen + signal.shape[1], trace.values
        return trace

    def judge(self, ends: Array) -> list[Array]:
        return self._engine.judge(self._signal, ends - (self._seen - self._signal.shape[1]), self._rate_hz)

    def read(self, ticks_ago: int) -> WindowScores:
        probabilities, angles = self.judge(self._ends[[-1 - ticks_ago]])
        self._recent.append(probabilities[0])
        scores = voted(np.array(self._recent), self._engine.view.votes)[-1, :-1]
        return WindowScores(scores, float(np.maximum(0, angles[0, scores.argmax()])), angles[0, len(scores) :].tolist())

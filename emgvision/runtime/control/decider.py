"""Samples in, decisions out. It has no clock and does no I/O, so the same samples always give the same decisions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emgvision.arrays import Array
from emgvision.decision import OK, Decision
from emgvision.dsp.envelopes import tick_edges, usual_rms
from emgvision.dsp.health import Health
from emgvision.errors import SettingsError
from emgvision.runtime.control.voting import VOTE_S, Vote
from emgvision.runtime.engine import Engine

MAX_STEP_S = 0.025
START_S = 1.0  # the filters settle, and a live source's rate is checked
START_REST_S = 0.2
SEEN_REST_S = 0.6  # a motion that rises from this much rest before START_S is followed from START_S on
RECOVERY_S = 1.0


@dataclass(frozen=True)
class Policy:
    """With no `confidence`, the model's own is used."""

    confidence: float | None = None
    vote_s: float = VOTE_S

    def __post_init__(self) -> None:
        if (self.confidence is not None and not 0 < self.confidence < 1) or not 0 <= self.vote_s <= 2:
            raise SettingsError("--confidence must lie between 0 and 1, and --vote-ms between 0 and 2000.")


class Decider:
    """After any fault, it commands nothing until the signal has been good, and at rest, for RECOVERY_S."""

    def __init__(
        self,
        engine: Engine,
        rate_hz: float,
        unit: str | None,
        coarse: bool,
        person: str | None,
        policy: Policy,
        source: object,
    ) -> None:
        encoding = engine.painter.encoding
        encoding.check_rate(rate_hz, source)
        fit = engine.fit_for(person)
        gains = fit.gains.for_unit(unit, source)
        self.whose_gains = fit.whose
        self._card, self._rate_hz = engine.card, rate_hz
        self._follower = engine.follower(rate_hz, gains, coarse, fit.bias)
        self._samples_per_tick = rate_hz * encoding.tick_s
        self._stride = max(1, int(MAX_STEP_S / encoding.tick_s))
        self.step_s = self._stride * encoding.tick_s
        self._usual_rms = usual_rms(gains)
        self._health = Health(rate_hz, self._usual_rms)
        self._vote = Vote(self.step_s, policy.confidence or engine.card.live_confidence, policy.vote_s)
        self._raw = np.empty((len(gains), 0), np.float32)
        self._missing = np.zeros(len(gains), bool)
        self._samples = self._ticks = 0
        self._waiting, self._rest_s = "starting", 0.0
        self._latched: str | None = None
        self._skipped_fault: str | None = None
        self._angle_deg = np.nan
        self.t = 0.0

    @property
    def levels(self) -> Array:
        """Each muscle's recent RMS, against its usual one when active."""
        return (
            np.nan_to_num(self._raw[:, -self._health.window :].std(axis=1) / self._usual_rms)
            if self._samples
            else 0 * self._usual_rms
        )

    def push(self, samples: Array, *, newest_only: bool = False) -> Iterator[Decision]:
        """With `newest_only`, all samples are filtered and checked, but the model reads only the last step."""
        trace = self._follower.push(samples)
        keep = self._health.window + int(self._stride * self._samples_per_tick) + 2
        self._raw = np.concatenate([self._raw[:, -keep:], samples], axis=1)
        self._samples += samples.shape[1]
        first, self._ticks = self._ticks, self._ticks + len(trace)
        ends = tick_edges(np.arange(first + 1, self._ticks + 1), self._samples_per_tick).tolist()
        for tick, end, missing in zip(range(first + 1, self._ticks + 1), ends, trace.missing, strict=True):
            self._missing |= missing
            if tick % self._stride:
                continue
            stop = self._raw.shape[1] - (self._samples - end)
            fault = self._health.fault(self._raw[:, max(0, stop - self._health.window) : stop], self._missing)
            self._missing[:] = False
            if newest_only and tick + self._stride <= self._ticks:
                self._skipped_fault = self._skipped_fault or fault
                continue
            fault, self._skipped_fault = fault or self._skipped_fault, None
            yield self._decide((end - 1) / self._rate_hz, self._ticks - tick, fault)

    def stop(self, reason: str, *, latch: bool = False) -> Decision:
        """A stop now. A latched one holds for good."""
        if latch:
            self._latched = self._latched or reason
        self._rest_s = 0.0
        if self.t >= START_S or not self._waiting:
            self._waiting = "recovering"
        return Decision(self.t, state=self._latched or reason)

    def _decide(self, t: float, ticks_ago: int, fault: str | None) -> Decision:
        elapsed_s, self.t = min(t - self.t, 4 * self.step_s), t
        if fault or self._latched:
            return self.stop(fault or "")
        scores, angle_deg = self._follower.read(ticks_ago)
        if not np.isfinite(scores).all():
            return self.stop("nan")
        label = self._vote.cast(scores)
        if self._waiting:
            if label is None and scores.sum() < 0.5:
                self._rest_s += elapsed_s
            elif self._waiting != "starting" or self._rest_s < SEEN_REST_S:
                self._rest_s = 0.0
            if t < START_S or self._rest_s < (START_REST_S if self._waiting == "starting" else RECOVERY_S):
                return Decision(t, state=self._waiting)
            self._waiting = ""
        if label is None:
            self._angle_deg = np.nan
            return Decision(t, score=float(scores.max()))
        motion = self._card.classes[label]
        if label == scores.argmax():  # otherwise the reading's angle is another motion's
            self._angle_deg = min(angle_deg, self._card.max_angles_deg.get(motion, np.inf))
        return Decision(t, motion, float(scores[label]), None if np.isnan(self._angle_deg) else self._angle_deg, OK)

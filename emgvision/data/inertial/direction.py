"""Which way a curve turns its joint: by labels, by the muscles, or by the order of the motions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.data.inertial.excursions import (
    LEAST_DEG,
    Excursion,
    is_still,
    out_and_back,
    resting_deg,
    shift_at_s,
    strokes,
)
from emgvision.data.inertial.request import JointSensors
from emgvision.dsp.inertial.axes import RATE_HZ
from emgvision.dsp.onsets import TICK_S, Envelope
from emgvision.events import Event
from emgvision.recording import Recording

_PRIME_MOVERS = {  # as people name their sensors
    "elbow_flexion": r"\bbicep|brachialis|brachiorad|\bbb\b",
    "elbow_extension": r"\btricep|anconeus|\btb\b",
    "pronation": r"pronator|\bp[tq]\b",
    "supination": r"supinator|\bsup\b",
    "wrist_flexion": r"flexor(?! digit)|\bfc[ru]\b",
    "wrist_extension": r"extensor|\b(ecr[lb]?|ecu|edc?)\b",
}
_MID_RANGE = ("wrist", "forearm")  # joints that rest in the middle of their range
_CLEAR = 0.1  # the least contrast that counts, from 0 to 1. A biceps gives about 0.2 between lifting and lowering.
_CALM = 0.25  # of `Muscles.calm`: the quieter half of a recording
LEAD_S = 0.3  # before a label, where its joint sets out from


class Finding(NamedTuple):
    """The `contrast`, from about -1 to 1, by which a curve rises in its joint's first motion, and its `source`."""

    contrast: float
    source: str


class Muscles:
    """The RMS of each EMG channel of a recording, at `count` samples of an angle."""

    def __init__(self, recording: Recording, count: int) -> None:
        self.names = [channel.name for channel in recording.of_kind("emg")]
        power = Envelope.of(recording.emg()).power if self.names else np.empty((0, 0))
        ticks = np.minimum(np.arange(count) / (RATE_HZ * TICK_S), len(power) - 1).astype(int)
        self.rms = np.sqrt(np.nan_to_num(power))[ticks] if len(power) else np.zeros((count, len(self.names)))

    @cached_property
    def calm(self) -> Array:
        """From 1, where all are at their quietest, down to 0."""
        return np.square(1 - np.searchsorted(np.sort(total := self.rms.sum(axis=1)), total) / len(total))

    def of(self, motion: str) -> list[int]:
        """The channels that are named for a muscle which makes this motion."""
        words = [re.sub(r"[\W\d_]+", " ", name.casefold()) for name in self.names]
        return [at for at, name in enumerate(words) if re.search(_PRIME_MOVERS.get(motion, r"(?!)"), name)]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A curve, taken as a `joint`'s.

    Attributes:
        turns_deg: Its zero and sign are arbitrary.
        joint: The joint.
        muscles: Those of the recording.
        motions: Those that the recording holds, in order.
        labels: Its events, if it has any.
    """

    turns_deg: Array
    joint: JointSensors
    muscles: Muscles
    motions: Sequence[str]
    labels: Sequence[Event]

    @cached_property
    def range_deg(self) -> float:
        return float(np.ptp(np.nanpercentile(self.turns_deg, [0.5, 99.5])))

    @cached_property
    def travel_deg(self) -> float:
        """The sum of all its turns. Unlike the range, it is small for a drift, or for one turn of the whole body."""
        return float(np.nansum(np.abs(np.diff(self.turns_deg[:: round(RATE_HZ / 4)]))))

    @cached_property
    def rest(self) -> tuple[float, bool]:
        return resting_deg(self.turns_deg, self.muscles.calm)

    @cached_property
    def own_motions(self) -> list[str]:
        return [motion for motion in self.motions if self.joint.moves(motion)] or list(self.joint.motions())

    @cached_property
    def is_in_strokes(self) -> bool:
        """Whether the way back is a motion of its own, as an elbow's extension is after its flexion."""
        rest_deg, rests = self.rest
        sides = np.abs(np.nanpercentile(self.turns_deg, [0.5, 99.5]) - rest_deg)
        is_one_sided = sides.min() < max(LEAST_DEG, 0.25 * sides.max())
        has_both = len(set(self.own_motions)) > 1
        return has_both and (not rests or (is_one_sided and self.joint.joint not in _MID_RANGE))

    @cached_property
    def excursions(self) -> list[Excursion]:
        return (strokes if self.is_in_strokes else out_and_back)(self.turns_deg - self.rest[0])

    @property
    def has_moved(self) -> bool:
        """Whether it has gone somewhere and come back, unlike a drift or a slip; in its labels, if it has any."""
        if self._own_labels and not self.finding:
            return False
        whole = [one for one in self.excursions if self.is_in_strokes or one.stop < len(self.turns_deg) - 1]
        return self.range_deg >= LEAST_DEG and len(whole) > self.is_in_strokes

    @property
    def slip_at_s(self) -> float | None:
        """From when on the joint rests elsewhere; or, in strokes, turns round elsewhere at both ends."""
        if not self.is_in_strokes:
            rests = [(a + b) // 2 for a, b in runs(is_still(self.turns_deg)) if self.muscles.calm[a:b].mean() > _CALM]
            return shift_at_s(np.array(rests), self.turns_deg[rests])
        ends = (np.array([one.stop for one in self.excursions if sign * one.size_deg > 0], int) for sign in (1, -1))
        high_s, low_s = (shift_at_s(places, self.turns_deg[places], are_turns=True) for places in ends)
        return high_s and low_s

    @cached_property
    def finding(self) -> Finding | None:
        """What its joint's labels show, or with none the muscles; if that is clear."""
        found = self._by_labels() if self._own_labels else self._by_muscles()
        return found if found and abs(found.contrast) >= _CLEAR else None

    @cached_property
    def _own_labels(self) -> list[Event]:
        return [event for event in self.labels if self.joint.moves(event.motion)]

    @property
    def sign_by_order(self) -> int:
        """The first movement is the first of its motions; and with only one motion, most of them are."""
        sizes_deg = [one.size_deg for one in self.excursions] or [1]
        if self.is_in_strokes:  # the first may be only a part of one
            known = self.turns_deg[~np.isnan(self.turns_deg)]
            sizes_deg = (known - known[0])[np.abs(known - known[0]) > self.range_deg / 3].tolist()
        usual_deg = sizes_deg[0] if len(set(self.own_motions)) > 1 else sum(sizes_deg)
        return int(np.sign(usual_deg)) * self.joint.sign_of(self.own_motions[0], self.motions)

    def _by_labels(self) -> Finding | None:
        moves = []
        for event in self._own_labels:
            first, start, stop = (
                max(0, round(t * RATE_HZ)) for t in (event.onset_s - LEAD_S, event.onset_s, event.end_s)
            )
            if len(own := self.turns_deg[start:stop]) and not np.isnan(own).any():
                sign = self.joint.sign_of(event.motion, self.motions)
                moves.append(sign * np.nan_to_num(own.mean() - self.turns_deg[first]))
        usual_deg = np.median([abs(one.size_deg) for one in self.excursions] or [np.inf])
        return Finding(float(np.mean(moves) / usual_deg), "the labels") if moves else None

    def _by_muscles(self) -> Finding | None:
        """A motion's muscles work harder in its own movements than in the opposite ones, or than at rest."""
        (up, down), rms = map(self.muscles.of, self.joint.motions()), self.muscles.rms
        sides = np.zeros(len(rms))
        for one in self.excursions:
            sides[one.start : one.stop] = np.sign(one.size_deg)
        is_two_sided = {1, -1} <= set(np.unique(sides))
        if not (sides.any() and (up or down) and (is_two_sided or (up and down))):
            return None
        rising, falling = (rms[sides == side if (sides == side).any() else sides == 0].mean(axis=0) for side in (1, -1))
        contrast = (rising - falling)[up].sum() - (rising - falling)[down].sum()
        source = ", ".join(f'"{self.muscles.names[at]}"' for at in (*up[:1], *down[:1]))
        return Finding(float(contrast / (np.percentile(rms[:, up + down], 99, axis=0).sum() + 1e-30)), source)

"""Turns the inertial sensors of a recording into angle channels, and says what it had to assume."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.data.inertial.direction import LEAD_S, Candidate, Muscles
from emgvision.data.inertial.excursions import LEAST_DEG
from emgvision.data.inertial.request import JointSensors
from emgvision.dsp.inertial.axes import RATE_HZ, Turns, joint_turns
from emgvision.dsp.inertial.fusion import Fused, fused, when
from emgvision.errors import DataError, SettingsError
from emgvision.events import Event
from emgvision.io.channels.inertial import InertialSensor, find_sensor
from emgvision.recording import Channel, Recording, channel_key

_LEAST_KNOWN = 0.5  # of a recording. With less, what is left may not show the axes.
_MOST_STRAY = 0.2  # of the time, in which the arm may do what its joint cannot
_LEAST_TRAVEL = 0.4  # of the main movement's. A lesser one may be the skin, or the body turning.
_SEGMENT_AXES = np.eye(3)[0], np.eye(3)[1]  # of Noraxon's segments: the elbow's, and along the forearm


class JointAngle(NamedTuple):
    """One joint's angle.

    Attributes:
        joint: The joint.
        channel: Its angle in degrees, NaN where that is not known.
        events: Its movements.
        assumed: What was assumed, in words.
    """

    joint: JointSensors
    channel: Channel
    events: list[Event]
    assumed: str

    def size_deg(self, event: Event) -> float | None:
        """How far the joint goes in one of its labelled motions. None where that is not known."""
        sign = self.joint.sign_of(event.motion, [event.motion])
        start, stop = (max(0, round(t * RATE_HZ)) for t in (event.onset_s - LEAD_S, event.end_s + LEAD_S))
        if not len(signed := sign * self.channel.samples[start:stop]) or np.isnan(signed).any():
            return None
        size_deg = round(float((signed - np.minimum.accumulate(signed)).max()), 1)
        return size_deg if size_deg >= LEAST_DEG / 2 else None


@dataclass
class Measured:
    """What a recording's inertial sensors give.

    Attributes:
        muscles: Its EMG, on the angles' clock.
        angles: Of the joints that have one.
        still: A message for each joint that has none, since it has not moved.
        problems: One for each that has none, since a sensor cannot be trusted.
        notes: On faults that cost only a part of an angle.
    """

    muscles: Muscles
    angles: list[JointAngle] = field(default_factory=list)
    still: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def added_to(self, recording: Recording) -> Recording:
        """They take the place of any channels of the same names."""
        new = {channel_key(one.channel.name): one.channel for one in self.angles}
        kept = (channel for channel in recording.channels if channel_key(channel.name) not in new)
        return replace(recording, channels=(*kept, *new.values()))

    def size_deg(self, event: Event) -> float | None:
        """That of a labelled motion, if its joint has an angle there."""
        return next((one.size_deg(event) for one in self.angles if one.joint.moves(event.motion)), None)


def measure_joints(
    recording: Recording, joints: Sequence[JointSensors], motions: Sequence[str] = (), labels: Sequence[Event] = ()
) -> Measured:
    """Measure each joint. A sensor that is not there is an error, and one that cannot be trusted a problem.

    Args:
        recording: It has the sensors.
        joints: In the order of the arm.
        motions: Those that it holds, in order. By default they are those of the labels, or else each joint's two.
        labels: Its events, if it has any.
    """
    count = int(recording.duration_s * RATE_HZ)
    motions = motions or [event.motion for event in labels]
    sensors = {
        joint: [find_sensor(recording.channels, one, recording.path) for one in joint.sensors] for joint in joints
    }
    by_pair: dict[tuple[tuple[str, str], ...], list[JointSensors]] = {}
    for joint, own in sensors.items():
        by_pair.setdefault(pair := tuple((one.name, one.number) for one in own), []).append(joint)
        if len(set(pair)) < len(pair) or len(by_pair[pair]) > 2:
            raise SettingsError(f'--joint "{joint}" names one sensor twice, or a pair that two other joints share.')
    found, orientations = Measured(muscles := Muscles(recording, count)), dict[tuple[str, str], Fused]()
    slipped: set[tuple[str, str]] = set()
    for pair, shared in by_pair.items():
        name = f"the sensor(s) {' and '.join(shared[0].sensors)} in {recording.path}"
        try:
            for key, sensor in zip(pair, sensors[shared[0]], strict=True):
                if key not in orientations:
                    orientations[key] = fused(sensor, count, recording.path)
                    found.notes += orientations[key].notes
            rotations = [orientations[key].rotations for key in pair]
            is_vendors = _are_segments(sensors[shared[0]], shared)
            turns = _turns(rotations, is_vendors, name, found.notes)
        except DataError as error:
            found.problems.append(str(error))
            continue
        choices = [[Candidate(own, joint, muscles, motions, labels) for own in turns.angles_deg] for joint in shared]
        for candidate, why in _chosen(choices, turns.is_ordered, is_vendors):
            lacks = f"The {candidate.joint.joint} gets no angle"
            if (at_s := candidate.slip_at_s) or turns.has_changed:
                slipped |= set(pair)
                found.problems.append(
                    f"{lacks}: {name} lie otherwise "
                    + (f"from about {at_s:.0f} s on" if at_s else "in one part than in another")
                    + ". One has slipped, or the arm rests in another posture. Cut the recording there, or tape them "
                    "on and record again."
                )
            elif not candidate.has_moved:
                found.still.append(
                    f"{lacks}: it did not move by {LEAST_DEG:g}° and back{' in its labels' * bool(labels)}, at {name}. "
                    "If it should have, check that they lie on either side of it."
                )
            else:
                found.angles.append(_angle(candidate, why))
    doubted = [joint for pair, shared in by_pair.items() if slipped & set(pair) for joint in shared]
    found.problems += [
        f"Nor does the {a.joint.joint}, which shares a sensor." for a in found.angles if a.joint in doubted
    ]
    found.angles = [angle for angle in found.angles if angle.joint not in doubted]
    return found


def _are_segments(sensors: Sequence[InertialSensor], joints: Sequence[JointSensors]) -> bool:
    return sum(one.is_segment for one in sensors) == 2 and {one.joint for one in joints} <= {"elbow", "forearm"}


def _turns(rotations: Sequence[Array], is_vendors: bool, name: str, notes: list[str]) -> Turns:
    near, far = rotations if len(rotations) > 1 else (np.broadcast_to(np.eye(3), rotations[0].shape), rotations[0])
    if (is_whole := np.isfinite(near[:, 0, 0] + far[:, 0, 0])).sum() <= _LEAST_KNOWN * len(far):
        raise DataError(
            f"There is no angle from {name}: the recording is too short, or half of it is lost to gaps or to a "
            "saturated gyroscope. Record it again."
        )
    turns = joint_turns(near, far, _SEGMENT_AXES if is_vendors else None)
    if (is_stray := is_whole & np.isnan(turns.angles_deg[0])).sum() > _MOST_STRAY * is_whole.sum():
        raise DataError(
            f"There is no angle from {name}: they do not move as one joint lets them. One has slipped, or another "
            "joint between them moves too. Check where they lie."
        )
    if is_stray.any():
        notes.append(f"There is no angle {when(is_stray)}, where {name} do not move as their joint lets them.")
    return turns


def _chosen(choices: Sequence[Sequence[Candidate]], is_ordered: bool, is_vendors: bool) -> list[tuple[Candidate, str]]:
    """Which of the two curves is each joint's, and why."""
    ways = [[own[axis] for own, axis in zip(choices, way, strict=False)] for way in permutations(range(2))]
    joints, motions, labels = [own[0].joint for own in choices], choices[0][0].motions, choices[0][0].labels
    by_arm = ways[len(joints) == 1 and joints[0].joint == "forearm"]  # an elbow bends before its forearm turns
    least_deg = _LEAST_TRAVEL * max(candidate.travel_deg for candidate in choices[0]) * (len(joints) == 1)
    moving = [candidate.has_moved and candidate.travel_deg >= least_deg for candidate in choices[0]]
    clearness = [sum(abs(one.finding.contrast) for one in way if one.finding and one.has_moved) for way in ways]
    if is_vendors:
        way, why = by_arm, "is that of the vendor's calibration"
    elif is_ordered and all(moving) and (len(joints) == 2 or joints[0].joint == "elbow"):
        way, why = by_arm, "is found from the movement"
    elif max(clearness) > 0 and (labels or len(joints) == 2 or all(moving)):
        way, why = ways[int(np.argmax(clearness))], "is that of the movement which goes with its labels or muscles"
    elif len(joints) == 2:
        first = next((at for motion in motions for at, joint in enumerate(joints) if joint.moves(motion)), 0)
        way = min(ways, key=lambda way: way[first].excursions[0].start if way[first].has_moved else np.inf)
        why = f"rests on the {joints[first].joint} having moved first"
    elif is_ordered and all(moving) and joints[0].joint == "forearm":
        way, why = by_arm, "is the further one of two"
    else:
        way, why = max(ways, key=lambda way: way[0].travel_deg), "is that of the main movement"
    return [(candidate, why) for candidate in way]


def _angle(candidate: Candidate, why: str) -> JointAngle:
    joint, finding = candidate.joint, candidate.finding
    sign = int(np.sign(finding.contrast)) if finding else candidate.sign_by_order
    signed, names = sign * candidate.turns_deg, joint.motions(candidate.motions)
    lows = [signed[one.start if sign * one.size_deg > 0 else one.stop] for one in candidate.excursions]
    if candidate.is_in_strokes and joint.joint == "elbow" and lows:
        zero_deg, zero = float(np.median(lows)), "where its extensions usually end"
    elif candidate.rest[1] or not candidate.is_in_strokes:
        zero_deg, zero = sign * candidate.rest[0], "where it rests"
    else:
        zero_deg, zero = float(np.nanmedian(signed)), "in the middle of its movements, as it never rests"
    events = [
        Event(
            one.start / RATE_HZ,
            (one.stop - one.start) / RATE_HZ,
            names[sign * one.size_deg < 0],
            round(abs(one.size_deg), 1),
            proposed=not finding,
        )
        for one in candidate.excursions
    ]
    by_order = "its first movement being" if len(set(candidate.own_motions)) > 1 else "its movements being"
    source = finding.source if finding else f"{by_order} {candidate.own_motions[0]}"
    assumed = f"Its axis {why}. Its zero is {zero}. It rises in {names[0]}, by {source}."
    if len(joint.sensors) == 1:
        assumed += " The segment before it is taken to be still."
    channel = Channel(joint.channel, "angle", RATE_HZ, "deg", (signed - zero_deg).astype(np.float32))
    return JointAngle(joint, channel, events, assumed)

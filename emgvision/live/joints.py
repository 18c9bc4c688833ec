"""The joint map: which motion turns which joint, how far and how fast."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emgvision.errors import SettingsError
from emgvision.events import class_index
from emgvision.files import check_version
from emgvision.io.text import open_text
from emgvision.live.decision import Decision

FORMAT_VERSION = 1
MAX_MAP_BYTES = 1 << 16
MAX_SPEED_DEG_S = 360.0
_MAX_STEP_S = 0.05  # time that was skipped earns no extra travel
_KEYS = ("range_deg", "speed_deg_s", "motions", "rest_deg", "axis")


@dataclass(frozen=True)
class Joint:
    """`motions` gives each motion's direction, 1 or -1, from `rest_deg`. `axis` is the robot's number for the joint."""

    name: str
    low_deg: float
    high_deg: float
    rest_deg: float
    speed_deg_s: float
    motions: Mapping[str, int]
    axis: int | None = None


def read_joint_map(path: Path, classes: Sequence[str]) -> list[Joint]:
    if path.stat().st_size > MAX_MAP_BYTES:
        raise SettingsError(f"{path} is over the limit of {MAX_MAP_BYTES >> 10} kB for a joint map. Check the path.")
    try:
        with open_text(path) as file:
            stored = tomllib.loads(file.read())
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML ({error}). Mend that line.") from None
    check_version({"format_version": 1, **stored}, FORMAT_VERSION, path, SettingsError)
    _refuse_unknown(f"{path}", stored, ("format_version", "joints"))
    tables = stored.get("joints")
    if not isinstance(tables, dict) or not tables or not all(isinstance(table, dict) for table in tables.values()):
        raise SettingsError(f"{path} has no joints. Add a table such as [joints.elbow].")
    joints = [_joint(f"{path}, joint {name},", name, table, classes) for name, table in tables.items()]
    for what, values in (
        ("motion", [motion for joint in joints for motion in joint.motions]),
        ("axis", [joint.axis for joint in joints if joint.axis]),
    ):
        if twice := [value for value in values if values.count(value) > 1]:  # type: ignore[arg-type]
            raise SettingsError(f"{path} gives the {what} {twice[0]} to two joints. Give it to one.")
    return joints


def _refuse_unknown(where: str, table: Mapping[str, Any], known: Sequence[str]) -> None:
    if unknown := [key for key in table if key not in known]:
        raise SettingsError(f'{where} has the unknown key "{unknown[0]}". The keys are: {", ".join(known)}.')


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e6


def _joint(where: str, name: str, table: Mapping[str, Any], classes: Sequence[str]) -> Joint:
    _refuse_unknown(where, table, _KEYS)
    span, speed, motions, rest, axis = (table.get(key) for key in _KEYS)
    if not (
        isinstance(span, list) and len(span) == 2 and all(map(_is_number, span)) and -360 <= span[0] < span[1] <= 360
    ):
        raise SettingsError(f"{where} has the impossible range_deg {span}. Give [low, high], within -360 to 360.")
    if speed is None or not (_is_number(speed) and 0 < speed <= MAX_SPEED_DEG_S):
        raise SettingsError(
            f"{where} has the impossible speed_deg_s {speed}. Give one above 0 and up to {MAX_SPEED_DEG_S:g}."
        )
    rest = 0 if rest is None else rest
    if not (_is_number(rest) and span[0] <= rest <= span[1]):
        raise SettingsError(f"{where} rests at {rest}, outside its range_deg {span}. Set rest_deg within it.")
    if axis is not None and (type(axis) is not int or axis < 1):
        raise SettingsError(f"{where} has the axis {axis}. Give the robot's number for the joint, from 1.")
    index = class_index(classes)
    if not isinstance(motions, dict) or not motions:
        raise SettingsError(f"{where} has no motions. Add a line such as: motions = {{ {classes[0]} = 1 }}")
    for motion, direction in motions.items():
        if motion.strip().casefold() not in index or not _is_number(direction) or direction not in (1, -1):
            raise SettingsError(f'{where} has "{motion} = {direction}". Give 1 or -1 for any of: {", ".join(classes)}.')
    directions = {classes[index[motion.strip().casefold()]]: int(direction) for motion, direction in motions.items()}
    return Joint(name, span[0], span[1], rest, speed, directions, axis)


class Limiter:
    """Turns decisions into joint positions, within each joint's range and speed.

    At rest and at a stop, all hold still.
    """

    def __init__(self, joints: Sequence[Joint], positions: Mapping[str, float] | None = None) -> None:
        self._joints = joints
        self._positions = {joint.name: joint.rest_deg for joint in joints} | dict(positions or {})
        self._t = 0.0

    def apply(self, decision: Decision) -> Decision:
        """A motion with no angle travels on towards the joint's limit. A motion with no joint is not commanded."""
        elapsed_s, self._t = min(max(0.0, decision.t - self._t), _MAX_STEP_S), decision.t
        joint = next((joint for joint in self._joints if decision.motion in joint.motions), None)
        if joint is None or decision.motion is None:
            return replace(decision, motion=None, angle_deg=None, joints=dict(self._positions))
        direction = joint.motions[decision.motion]
        wanted = joint.rest_deg + direction * (math.inf if decision.angle_deg is None else decision.angle_deg)
        now, reach = self._positions[joint.name], joint.speed_deg_s * elapsed_s
        step = min(max(min(max(wanted, joint.low_deg), joint.high_deg) - now, -reach), reach)
        self._positions[joint.name] = now + step
        excursion = max(0.0, direction * (now + step - joint.rest_deg))
        return replace(
            decision, angle_deg=None if decision.angle_deg is None else excursion, joints=dict(self._positions)
        )

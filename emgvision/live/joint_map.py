"""The joint map: which motion turns which joint, how far and how fast."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emgvision.devices.joints import Joint
from emgvision.errors import SettingsError
from emgvision.events import class_index
from emgvision.files import check_version
from emgvision.io.text import open_text

FORMAT_VERSION = 1
MAX_MAP_BYTES = 1 << 16
MAX_SPEED_DEG_S = 360.0
_KEYS = ("range_deg", "speed_deg_s", "motions", "rest_deg", "axis")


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

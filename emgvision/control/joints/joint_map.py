"""The joint map: which motion turns which joint, how far, how fast and how hard."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from emgvision.errors import SettingsError
from emgvision.events import DEGREES_OF_FREEDOM, class_index, composed, degree_of_freedom
from emgvision.files import check_version
from emgvision.io.tables.text import open_text
from emgvision.joints import ASSIST, Joint
from emgvision.model.card import FITTED, Card, has_no_boxes
from emgvision.model.decider.evidence import MAX_EFFORT
from emgvision.recording import channel_key

FORMAT_VERSION = 3  # 2 may give a joint a mode; 3 has torques, thresholds, an acceleration and a longest motion
MAX_MAP_BYTES = 1 << 16
MAX_LINE_CHARS, _MOST_LEVELS = 2000, 8
MAX_SPEED_DEG_S = 360.0
MAX_TORQUE_NM = 200.0  # beyond any arm's, so a larger number is in another unit
MAX_FALL_S = 10.0  # from the greatest torque to none. A stop, and the end of a stream, take that long.
_DRAWN_RANGES_DEG = {"elbow": (-45, 75), "deviation": (-30, 30), "hand": (-45, 45)}
_DRAWN_SPEED_DEG_S = 50.0
MODES = ("peak", "velocity", "follow", ASSIST)
_MODE_KEYS = ("mode", "return_to_rest", "angle", "angle_direction", "angle_rest_deg")
_KEYS = ("range_deg", "speed_deg_s", "motions", "rest_deg", "axis")
_TORQUE_KEYS = ("gain_nm", "torque_limit_nm", "torque_rate_nm_s")
_MOST = {"torque_limit_nm": MAX_TORQUE_NM, "torque_rate_nm_s": 1e4, "acceleration_deg_s2": 1e5, "longest_s": 3600}
MOST_BY_MOTION = {"gain_nm": MAX_TORQUE_NM, "threshold": MAX_EFFORT}


def read_joint_map(path: Path, classes: Sequence[str], card: Card | None = None) -> list[Joint]:
    """Read the TOML file `path`, and check it against the model's `classes` and the angles that its `card` has."""
    if path.stat().st_size > MAX_MAP_BYTES:
        raise SettingsError(f"{path} is over the limit of {MAX_MAP_BYTES >> 10} kB for a joint map. Check the path.")
    try:
        stored = tomllib.loads(composed(_short_lines(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML ({error}). Mend that line.") from None
    _refuse_deep(path, stored)
    check_version({"format_version": 1, **stored}, FORMAT_VERSION, path, SettingsError)
    _refuse_unknown(f"{path}", stored, ("format_version", "joints"))
    tables = stored.get("joints")
    if not isinstance(tables, dict) or not tables or not all(isinstance(table, dict) for table in tables.values()):
        raise SettingsError(f"{path} has no joints. Add a table such as [joints.elbow].")
    joints = []
    for name, table in tables.items():
        where = f"{path}, joint {name},"
        joints.append(_with_limits(where, _with_mode(where, _joint(where, name, table, classes), table, card), table))
    for what, values in (
        ("motion", [motion for joint in joints for motion in joint.motions]),
        ("axis", [joint.axis for joint in joints if joint.axis]),
    ):
        if twice := [value for value in values if values.count(value) > 1]:  # type: ignore[arg-type]
            raise SettingsError(f"{path} gives the {what} {twice[0]} to two joints. Give it to one.")
    return joints


def _short_lines(path: Path) -> str:
    """The parser's memory grows with the square of a dotted key's length, and it fails on a very long number."""
    with open_text(path) as file:
        text = file.read()
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE_CHARS and not line.lstrip().startswith("#"):
            raise SettingsError(f"{path}, line {number}, is over the limit of {MAX_LINE_CHARS} characters. Shorten it.")
    return text


def _refuse_deep(path: Path, stored: Mapping[str, Any]) -> None:
    level: list[Any] = [stored]
    for _ in range(_MOST_LEVELS):
        level = [
            part
            for one in level
            if isinstance(one, dict | list)
            for part in (one.values() if isinstance(one, dict) else one)
        ]
    if level:
        raise SettingsError(f"{path} nests its keys far deeper than a joint map does. Check the path and the dots.")


def _refuse_unknown(where: str, table: Mapping[str, Any], known: Sequence[str]) -> None:
    if unknown := [key for key in table if key not in known]:
        raise SettingsError(f'{where} has the unknown key "{unknown[0]}". The keys are: {", ".join(known)}.')


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e6


def _joint(where: str, name: str, table: Mapping[str, Any], classes: Sequence[str]) -> Joint:
    _refuse_unknown(where, table, (*_KEYS, *_MODE_KEYS, *MOST_BY_MOTION, *_MOST))
    span, speed, motions, rest, axis = (table.get(key) for key in _KEYS)
    for key, example in (("range_deg", "[0, 120]"), ("speed_deg_s", "60")):
        if key not in table:
            raise SettingsError(f"{where} has no {key}. Give one, as in {key} = {example}.")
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
    motions = {} if motions is None else motions
    if not isinstance(motions, dict) or not (motions or "angle" in table):
        raise SettingsError(f"{where} has no motions. Add a line such as: motions = {{ {classes[0]} = 1 }}")
    for motion, direction in motions.items():
        if motion.strip().casefold() not in index or not _is_number(direction) or direction not in (1, -1):
            raise SettingsError(f'{where} has "{motion} = {direction}". Give 1 or -1 for any of: {", ".join(classes)}.')
    directions = {classes[index[motion.strip().casefold()]]: int(direction) for motion, direction in motions.items()}
    return Joint(name, span[0], span[1], rest, speed, directions, axis)


def _with_mode(where: str, joint: Joint, table: Mapping[str, Any], card: Card | None) -> Joint:
    mode, returns = str(table.get("mode", "peak")).strip().casefold(), table.get("return_to_rest", False)
    if mode not in MODES or type(returns) is not bool:
        raise SettingsError(f"{where} needs a mode from {', '.join(MODES)}, and true or false as its return_to_rest.")
    if mode != "follow":
        if table.keys() & {"angle", "angle_direction", "angle_rest_deg"}:
            raise SettingsError(f'{where} has an angle, which only a joint that follows it needs. Add mode = "follow".')
        return replace(joint, mode=mode, return_to_rest=returns)
    if card and card.input == FITTED:
        raise has_no_boxes(f"{where} cannot follow an angle: the model", '"follow"', 'Use mode = "velocity", or train')
    channels = {channel_key(name): name for name in (card.angle_channels if card else ())}
    moved = {
        motion: card.angles.motion_channels[motion]
        for motion in joint.motions
        if card and motion in card.angles.motion_channels
    }
    names = {str(table["angle"])} if "angle" in table else {name for name, _ in moved.values()}
    if len(names) != 1 or (angle := channels.get(channel_key(*names))) is None:
        offer = (
            f"Give angle one of: {', '.join(channels.values())}"
            if channels
            else "Train on recordings with angle channels"
        )
        raise SettingsError(
            f'{where} is to follow an angle that the model does not give. {offer}, or use mode = "velocity".'
        )
    # The joint must go the way that the map gives its motions, however the angle sensor was mounted.
    directions = {joint.motions[motion] * sign for motion, (name, sign) in moved.items() if name == angle}
    if "angle_direction" in table:
        directions.add(table["angle_direction"] if _is_number(table["angle_direction"]) else 0)
    if len(directions) != 1 or not directions <= {1, -1}:
        raise SettingsError(
            f'{where} has no one direction in which to follow "{angle}". Give it motions that move that angle, or '
            "angle_direction = 1 or -1; and where it has both, they must agree."
        )
    assert card is not None
    if not _is_number(at_rest_deg := table.get("angle_rest_deg", card.angles.rest_deg.get(angle))):
        raise SettingsError(f'{where} needs angle_rest_deg: the value of "{angle}", in degrees, when the joint rests.')
    return replace(joint, mode=mode, angle=angle, angle_direction=int(directions.pop()), angle_rest_deg=at_rest_deg)


def _with_limits(where: str, joint: Joint, table: Mapping[str, Any]) -> Joint:
    if joint.assists and (lacking := [key for key in _TORQUE_KEYS if key not in table]):
        raise SettingsError(f"{where} assists, and has no {lacking[0]}. Give it {', '.join(_TORQUE_KEYS)}.")
    if joint.assists and (joint.return_to_rest or "acceleration_deg_s2" in table):
        raise SettingsError(f"{where} gets a torque, and no position. Take out return_to_rest and acceleration_deg_s2.")
    if not joint.assists and (idle := [key for key in _TORQUE_KEYS if key in table]):
        raise SettingsError(f'{where} has {idle[0]}, which only a joint that assists needs. Add mode = "assist".')
    if not joint.motions and table.keys() & {"threshold", "longest_s"}:
        raise SettingsError(f"{where} has no motions for its threshold or its longest_s. Give it some.")
    for key in table.keys() & _MOST.keys():
        if not (_is_number(table[key]) and 0 < table[key] <= _MOST[key]):
            raise SettingsError(
                f"{where} has the impossible {key} {table[key]}. Give one above 0 and up to {_MOST[key]:g}."
            )
    values = {key: table[key] for key in _MOST if key in table}
    values |= {key: by_motion(where, key, table[key], joint) for key in MOST_BY_MOTION if key in table}
    joint = replace(joint, **values)
    if joint.assists and (lacking := [motion for motion in joint.motions if motion not in joint.gain_nm]):
        raise SettingsError(f"{where} has no gain_nm for {lacking[0]}. Give it one, or 0 for no assistance that way.")
    if joint.torque_limit_nm > MAX_FALL_S * joint.torque_rate_nm_s:
        raise SettingsError(f"{where} would take over {MAX_FALL_S:g} s to stop. Give it a higher torque_rate_nm_s.")
    return joint


def by_motion(where: str, key: str, given: object, joint: Joint) -> dict[str, float]:
    """Check the gains or the thresholds that are `given` for a joint, and name its motions as the model does."""
    own, most = {motion.casefold(): motion for motion in joint.motions}, MOST_BY_MOTION[key]
    if isinstance(given, dict) and all(_is_number(value) and 0 <= value <= most for value in given.values()):
        values = {own.get(motion.strip().casefold(), ""): value for motion, value in given.items()}
        if "" not in values and len(values) == len(given):
            return values
    raise SettingsError(
        f"{where} has the impossible {key} {given}. Give it as {{ MOTION = NUMBER }}, from 0 to {most:g}, once for any "
        f"of: {', '.join(joint.motions)}."
    )


def default_joints(commanded: Sequence[str]) -> list[Joint]:
    """Make a joint of each pair of opposites among the `commanded` motions, for an arm that is only drawn."""
    by_axis: dict[str, list[str]] = {}
    for motion in commanded:
        by_axis.setdefault(degree_of_freedom(motion), []).append(motion)
    joints = []
    for axis, motions in by_axis.items():
        directions = {motion: _usual_direction(motion, place) for place, motion in enumerate(motions)}
        low, high = _DRAWN_RANGES_DEG.get(axis, (-60, 60))
        joint = Joint(axis, low, high, 0, _DRAWN_SPEED_DEG_S, directions, mode="velocity")
        # A joint with one motion has no other way back.
        joints.append(replace(joint, return_to_rest=len(motions) == 1))
    return joints


def format_joint_map(joints: Sequence[Joint]) -> str:
    """The text of a map of `joints` as `default_joints` makes them."""

    def quoted(name: str) -> str:
        return json.dumps(name, ensure_ascii=False)

    lines = [f"format_version = {FORMAT_VERSION}"]
    for joint in joints:
        motions = ", ".join(f"{quoted(motion)} = {sign}" for motion, sign in joint.motions.items())
        lines += ["", f"[joints.{quoted(joint.name)}]", f"range_deg = [{joint.low_deg}, {joint.high_deg}]"]
        lines += [f"{key} = {json.dumps(getattr(joint, key))}" for key in ("rest_deg", "speed_deg_s", *_MODE_KEYS[:2])]
        lines.append(f"motions = {{ {motions} }}")
    return "\n".join([*lines, ""])


def _usual_direction(motion: str, place: int) -> int:
    pair = DEGREES_OF_FREEDOM.get(degree_of_freedom(motion))
    return -1 if (pair.index(motion.casefold()) if pair else place) else 1

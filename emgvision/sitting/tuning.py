"""The gains and thresholds that are set in practice, and their way into the joint map."""

import codecs
from collections.abc import MutableMapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from emgvision.control.joints.joint_map import FORMAT_VERSION, MOST_BY_MOTION, by_motion, read_joint_map
from emgvision.errors import SettingsError
from emgvision.files import replacing
from emgvision.io.tables.text import open_text
from emgvision.joints import Joint
from emgvision.model.card import Card


def tuned(joints: Sequence[Joint], motion: object, key: object, value: object) -> list[Joint]:
    """The joints with another `gain_nm` or `threshold` for one motion."""
    joint = next((joint for joint in joints if isinstance(motion, str) and motion in joint.motions), None)
    if not joint or not isinstance(key, str) or key not in MOST_BY_MOTION or (key == "gain_nm" and not joint.assists):
        raise SettingsError(f"No joint has a {key} for {motion}. Load the page again.")
    values: dict[str, Any] = {key: by_motion(f"{joint.name}", key, {**getattr(joint, key), motion: value}, joint)}
    return [replace(one, **values) if one is joint else one for one in joints]


def save_tuning(path: Path, joints: Sequence[Joint], card: Card) -> None:
    """Write what differs of the gains and thresholds into the map at `path`. All else in it stays, its comments too."""
    path = path.resolve()  # a link stays one
    stored = {joint.name: joint for joint in read_joint_map(path, card.classes, card)}
    if any(joint.name not in stored or stored[joint.name].motions != joint.motions for joint in joints):
        raise SettingsError(f"{path} has other joints than when the practice began. Start it again.")
    with open_text(path) as file:
        document: Any = tomlkit.parse(file.read().replace("\r\n", "\n"))
    for joint in joints:
        for key in MOST_BY_MOTION:
            for motion, value in getattr(joint, key).items():
                if value != getattr(stored[joint.name], key).get(motion, 0):
                    _set(document["joints"][joint.name], key, motion, value)
    document["format_version"] = FORMAT_VERSION
    before, text = path.read_bytes(), tomlkit.dumps(document)
    text = text.replace("\n", "\r\n") if b"\r\n" in before else text
    with replacing(path) as temporary:
        temporary.write_bytes(codecs.BOM_UTF8 * before.startswith(codecs.BOM_UTF8) + text.encode())
        read_joint_map(temporary, card.classes, card)


def _set(table: MutableMapping[str, Any], key: str, motion: str, value: float) -> None:
    if key not in table:
        table[key] = tomlkit.inline_table()
    as_written = next((name for name in table[key] if name.strip().casefold() == motion.casefold()), motion)
    table[key][as_written] = value

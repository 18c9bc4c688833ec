"""Which channels are accelerometers, gyroscopes or orientations, and which sensor each belongs to."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from emgvision.errors import DataError
from emgvision.recording import Channel, channel_key

ACCELEROMETER, GYROSCOPE, ORIENTATION = "accelerometer", "gyroscope", "orientation"
_AXES = {ACCELEROMETER: "xyz", GYROSCOPE: "xyz", ORIENTATION: "xyzw"}
_NAME = re.compile(
    rf"(?P<before>.*?)(?<![a-z])(?:sensor[\W_]*)?(?:(?P<{ACCELEROMETER}>acc(?:el(?:erometer|eration)?)?)"
    rf"|(?P<{GYROSCOPE}>gyr(?:o(?:scope)?)?|angular velocity)|(?P<{ORIENTATION}>orient(?:ation)?|quat(?:ernion)?))"
    r"[\W_]*(?:sensor[\W_]*)?(?P<axis>[wxyz])[\W_]*(?P<number>\d*)[\W_]*(?:\(.*\)|\[.*\])?",
    re.IGNORECASE,
)
_SEGMENT = re.compile(r"myomotion.segments", re.IGNORECASE)
_MOST_LISTED = 32


class _Role(NamedTuple):
    sensor: str
    number: str
    part: str
    axis: str


@dataclass(frozen=True, eq=False)
class InertialSensor:
    """One sensor of a recording.

    Attributes:
        name: As its file or its device calls it.
        number: Its slot, where its channels' names end in that.
        parts: The channels of each part that it has whole, in the order x, y, z and w.
    """

    name: str
    number: str
    parts: Mapping[str, tuple[Channel, ...]]

    @property
    def is_segment(self) -> bool:
        """Whether its orientation is a body segment's, as Noraxon has calibrated it, and not the sensor's own."""
        return ORIENTATION in self.parts and bool(_SEGMENT.search(self.name))

    @property
    def channels(self) -> tuple[Channel, ...]:
        """Those that an angle is made of."""
        return self.parts.get(ORIENTATION) or (*self.parts.get(ACCELEROMETER, ()), *self.parts.get(GYROSCOPE, ()))

    @property
    def gives_angles(self) -> bool:
        return ORIENTATION in self.parts or {ACCELEROMETER, GYROSCOPE} <= self.parts.keys()


def is_inertial(channel: Channel) -> bool:
    return _role_of(channel) is not None


def name_with_sensor(channel: Channel) -> str:
    """For a file that has nothing but a channel's name to tell its sensor by."""
    return f"{channel.sensor}: {channel.name.rpartition(': ')[2]}" if channel.sensor else channel.name


def inertial_sensors(channels: Sequence[Channel]) -> list[InertialSensor]:
    """The sensors among `channels`, in their order."""
    found: dict[tuple[str, str], dict[str, dict[str, Channel]]] = {}
    for channel in channels:
        if role := _role_of(channel):
            found.setdefault((role.sensor, role.number), {}).setdefault(role.part, {})[role.axis] = channel
    return [
        InertialSensor(
            name or f"sensor {number or 1}",
            number,
            {part: tuple(own[a] for a in _AXES[part]) for part, own in parts.items() if own.keys() >= {*_AXES[part]}},
        )
        for (name, number), parts in found.items()
    ]


def find_sensor(channels: Sequence[Channel], wanted: str, where: object) -> InertialSensor:
    """The sensor that the user has `wanted`: by its name, its number, its EMG channel, or some words of its name."""
    sensors, key = inertial_sensors(channels), channel_key(wanted)
    muscles = [
        one for one in channels if one.kind == "emg" and key in map(channel_key, (one.name, one.source_name or ""))
    ]
    words = re.compile(r"(?<![^\W_])" + r"[\W_]*".join(map(re.escape, wanted.split())) + r"(?![^\W_])", re.IGNORECASE)
    for found in (
        [one for one in sensors if key in (channel_key(re.sub(r"\(\d+\)$", "", one.name)), channel_key(one.name))],
        [one for one in sensors if key == one.number],
        [one for one in sensors if any(_holds(one, muscle) for muscle in muscles)],
        [one for one in sensors if words.search(one.name)],
    ):
        if len(found) == 1 and found[0].gives_angles:
            return found[0]
        if len(found) == 1:
            raise DataError(
                f'In {where}, "{found[0].name}" has only {" and ".join(found[0].parts) or "some axes"}. An angle needs '
                "its accelerometer and its gyroscope, or its orientation as a quaternion. Record it in such a mode."
            )
        if found:
            break
    if not sensors:
        raise DataError(
            f"{where} has no accelerometer, gyroscope or orientation, so it gives no angle. Put the sensors into a "
            "mode that has them, and export those channels too."
        )
    listed = ", ".join(one.name + f" ({one.number})" * bool(one.number) for one in (found or sensors)[:_MOST_LISTED])
    raise DataError(
        f'--joint names "{wanted}", which fits {len(found)} inertial sensors of {where}. Choose from: {listed}.'
    )


def _holds(sensor: InertialSensor, muscle: Channel) -> bool:
    if muscle.sensor:
        return muscle.sensor == sensor.name
    own = (muscle.source_name or muscle.name).rpartition(":")
    slot = re.findall(r"\d+", own[2])[:1]
    return [f"sensor {number}" for number in slot] == [sensor.name] or (
        own[0] == sensor.name and sensor.number in ("", *slot)
    )


def _role_of(channel: Channel) -> _Role | None:
    if channel.kind != "other" or not (found := _NAME.fullmatch(channel.name)):
        return None
    part = next(part for part in _AXES if found[part])
    return _Role(channel.sensor or found["before"].strip(" :.-_"), found["number"], part, found["axis"].casefold())

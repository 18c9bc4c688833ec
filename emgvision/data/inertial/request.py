"""Which sensors lie on either side of a joint, as the user says with `--joint`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from emgvision.errors import SettingsError
from emgvision.events import DEGREES_OF_FREEDOM, degree_of_freedom
from emgvision.recording import channel_key

CHAIN = ("elbow", "forearm", "wrist")  # from the body outwards
MAX_JOINTS, MAX_NAME_CHARS = 8, 40


@dataclass(frozen=True)
class JointSensors:
    """A `joint`, and its `sensors`: the one nearer to the body first. With one, the segment before it is still."""

    joint: str
    sensors: tuple[str, ...]

    @property
    def channel(self) -> str:
        return f"{self.joint} angle"

    @property
    def pair(self) -> tuple[str, ...]:
        """It is the same for joints that share their sensors."""
        return tuple(map(channel_key, self.sensors))

    def moves(self, motion: str) -> bool:
        return degree_of_freedom(motion).casefold().partition(" flexion")[0].partition(" abduction")[0] == self.joint

    def motions(self, given: Iterable[str] = ()) -> tuple[str, str]:
        """The motion that raises its angle, and the one that lowers it, spelled as they are `given`."""
        if self.joint in DEGREES_OF_FREEDOM:
            return DEGREES_OF_FREEDOM[self.joint]
        own = {motion.casefold().replace(" ", "_").rpartition("_")[2]: motion for motion in given if self.moves(motion)}
        up, down = ("abduction", "adduction") if own.keys() & {"abduction", "adduction"} else ("flexion", "extension")
        return own.get(up, f"{self.joint}_{up}"), own.get(down, f"{self.joint}_{down}")

    def sign_of(self, motion: str, given: Iterable[str]) -> int:
        """-1 for the `motion` that lowers its angle, among those that are `given`; and else 1."""
        return -1 if motion.casefold() == self.motions(given)[1].casefold() else 1

    def __str__(self) -> str:
        return f"{self.joint}={','.join(self.sensors)}"


def parse_joints(texts: Sequence[str]) -> list[JointSensors]:
    """Read each `NAME=SENSOR[,SENSOR]`. Several may stand in one text, with `;` between."""
    parts = [part.partition("=") for text in texts for part in text.split(";") if part.strip()]
    return checked_joints([(name, listed.split(",")) for name, _, listed in parts])


def checked_joints(given: Iterable[tuple[str, Sequence[str]]]) -> list[JointSensors]:
    """Each joint with its sensors, in the order of the arm."""
    joints = []
    for typed, sensors in given:
        name = " ".join(typed.casefold().split()).removesuffix(" angle")
        joint = JointSensors(name, tuple(" ".join(sensor.split()) for sensor in sensors))
        is_name = name.replace("_", "").replace(" ", "").isalnum() and len(name) <= MAX_NAME_CHARS
        if not (is_name and all(joint.sensors) and 0 < len(set(joint.pair)) == len(joint.pair) <= 2):
            raise SettingsError(
                f'"{joint!s:.100}" is no joint with one or two different sensors. Give the one nearer to the body '
                'first, as in --joint "elbow=upper arm,forearm".'
            )
        joints.append(joint)
    if len({joint.joint for joint in joints}) < len(joints) or len(joints) > MAX_JOINTS:
        raise SettingsError(f"--joint names a joint twice, or over {MAX_JOINTS}. Give each once.")
    return sorted(joints, key=lambda joint: CHAIN.index(joint.joint) if joint.joint in CHAIN else -1)

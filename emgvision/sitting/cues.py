"""What a wearer is asked to do, and in what order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from emgvision.data.excursion import NEUTRAL_DEG
from emgvision.defaults import HOLD_S, REST_S
from emgvision.errors import SettingsError
from emgvision.events import OTHER, REST, degree_of_freedom, spelling_key, tidy_motion

EVERYDAY_S = 30.0
REST_SPREAD_S = 2.0  # by which rests vary, so that nobody learns a rhythm
HOLDS_S, RESTS_S = (1.5, 30.0), (2.5, 60.0)  # the shortest rest leaves time to relax and to read the next cue
RAMP, RAMP_LONGER = "ramp", 5 / 3  # a ramp lasts this many holds
# Each effort at a cue's start and at its end, where 1 is the usual one
EFFORTS = {"light": (0.5, 0.5), "usual": (1.0, 1.0), "strong": (1.6, 1.6), RAMP: (0.35, 1.6)}
POSITIONS = {  # of the arm, with how to hold it
    "hanging": "Let the arm hang at your side",
    "in front": "Bend the elbow, with the forearm level in front of you",
    "raised": "Raise the whole arm forwards, to the height of the shoulder",
}
MOVE_ARM_S = 4.0  # that a rest is longer in a new position: to get there, and to rest there
SIDES = ("right", "left")
MAX_MOTIONS, MAX_REPETITIONS, MAX_NAME_CHARS = 32, 100, 60
MAX_ANGLES, MAX_ANGLE_DEG = 5, 180.0


@dataclass(frozen=True)
class Cue:
    """Hold all the `motions` together, with an `effort` from `EFFORTS`, for `hold_s`.

    With an `angle_deg`, the wearer moves just that far, by a protractor or a mark. With a `position`, the arm is
    held there, in the rest before the cue too.
    """

    motions: tuple[str, ...]
    effort: str = "usual"
    hold_s: float = HOLD_S
    angle_deg: float | None = None
    position: str = ""

    @property
    def words(self) -> str:
        if self.motions == (OTHER,):
            return "move as in everyday life"
        motions = " + ".join(motion.replace("_", " ") for motion in self.motions)
        if self.angle_deg:
            return f"{motions}, to {self.angle_deg:g}°"
        return motions if self.effort == "usual" else f"{motions}, {self.effort.replace(RAMP, 'light to strong')}"


@dataclass(frozen=True)
class Plan:
    """What to ask for.

    Attributes:
        motions: With none, there are no cues and no labels.
        repetitions: Of each motion.
        efforts: Ask for each repetition twice, light and strong.
        pairs: Also ask for each pair of motions of two joints.
        everyday: End with half a minute of everyday movement, labelled `other`.
        angles_deg: By motion, the angles to move to. Each repetition asks for all of them, in place of an effort.
        ramps: After one steady round, which sets the scale of the bar, let each repetition rise from light to strong.
        hold_s: For how long each motion is held.
        rest_s: The shortest rest.
        side: Which arm it is, for the drawings.
        until_good: Afterwards, ask again for the motions that a fit gets wrong.
        positions: Go through each repetition in each of the arm's `POSITIONS`.
    """

    motions: Sequence[str] = ()
    repetitions: int = 2
    efforts: bool = False
    pairs: bool = False
    everyday: bool = False
    angles_deg: Mapping[str, Sequence[float]] = field(default_factory=dict)
    ramps: bool = False
    hold_s: float = HOLD_S
    rest_s: float = REST_S
    side: str = SIDES[0]
    until_good: bool = False
    positions: bool = False

    def __post_init__(self) -> None:
        keys = [tidy_motion(checked_name(motion, "motion")).casefold() for motion in self.motions]
        if len(set(keys)) < len(keys) or len(keys) > MAX_MOTIONS or {REST, OTHER} & set(keys):
            raise SettingsError(f"Give up to {MAX_MOTIONS} motions, each once. rest and other are no motions.")
        if not 1 <= self.repetitions <= MAX_REPETITIONS:
            raise SettingsError(f"--repetitions is {self.repetitions}. Give 1 to {MAX_REPETITIONS}.")
        for flag, seconds, (least, most) in (("--hold", self.hold_s, HOLDS_S), ("--rest", self.rest_s, RESTS_S)):
            if not least <= seconds <= most:
                raise SettingsError(f"{flag} is {seconds:g} s. Give {least:g} to {most:g}.")
        if self.side not in SIDES:
            raise SettingsError(f'--side is "{self.side[:MAX_NAME_CHARS]}". Give right or left.')
        for motion, angles in self.angles_deg.items():
            if spelling_key(motion) not in map(spelling_key, keys):
                raise SettingsError(
                    f'An angle is given for "{motion[:MAX_NAME_CHARS]}". Add that motion, or leave it out.'
                )
            if not 0 < len(angles) <= MAX_ANGLES or not all(NEUTRAL_DEG < angle <= MAX_ANGLE_DEG for angle in angles):
                raise SettingsError(
                    f"The angles of {motion} are impossible. Give up to {MAX_ANGLES}, in degrees from rest, each over "
                    f"{NEUTRAL_DEG:g} and up to {MAX_ANGLE_DEG:g}."
                )

    def cues(self, rng: np.random.Generator) -> list[Cue]:
        """The cues, shuffled by `rng` within each repetition, so that a sitting cut short has every motion."""
        motions = [tidy_motion(motion) for motion in self.motions]
        pairs = [pair for pair in combinations(motions, 2) if len(set(map(degree_of_freedom, pair))) == 2]
        one_round = [cue for motion in motions for cue in self.cues_of(motion)]
        one_round += [Cue(pair, hold_s=self.hold_s) for pair in pairs if self.pairs]
        steady = [Cue((motion,), hold_s=self.hold_s) for motion in motions] * self.ramps
        cues = self.shuffled(steady, rng)[: len(steady)]
        cues += [cue for _ in range(self.repetitions) for cue in self.shuffled(one_round, rng)]
        return cues + [Cue((OTHER,), hold_s=EVERYDAY_S)] * self.everyday

    def shuffled(self, cues: Sequence[Cue], rng: np.random.Generator) -> list[Cue]:
        """One round of these cues, in each arm position in turn."""
        positions = POSITIONS if self.positions else [""]
        return [replace(cues[at], position=position) for position in positions for at in rng.permutation(len(cues))]

    def cues_of(self, motion: str) -> list[Cue]:
        """The cues of one repetition of `motion` alone."""
        stated = [own for name, own in self.angles_deg.items() if spelling_key(name) == spelling_key(motion)]
        if angles := [angle for own in stated for angle in own]:
            return [Cue((motion,), "usual", self.hold_s, angle) for angle in angles]
        cues = [Cue((motion,), effort, self.hold_s) for effort in ("light", "strong") if self.efforts]
        cues += [Cue((motion,), RAMP, round(RAMP_LONGER * self.hold_s, 1))] * self.ramps
        return cues or [Cue((motion,), hold_s=self.hold_s)]

    def with_flags(self, flags: Mapping[str, Any]) -> Self:
        """This plan with the values that the user's `flags` give, which are None where they give none."""
        return replace(self, **{name: value for name, value in flags.items() if value is not None})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Take a plan that a page has sent or a file has `stored`. What it lacks keeps its default."""
        try:
            kinds = {"motions": list, "repetitions": int, "hold_s": float, "rest_s": float, "side": str}
            given = {part.name: stored[part.name] for part in fields(cls) if part.name in stored}
            angles_deg = {str(key): list(map(float, own)) for key, own in given.pop("angles_deg", {}).items()}
            return cls(**{name: kinds.get(name, bool)(value) for name, value in given.items()}, angles_deg=angles_deg)
        except (TypeError, ValueError, AttributeError, OverflowError):
            raise SettingsError("The motions, the repetitions or the times are missing. Fill them in.") from None


def parse_angles(text: str) -> dict[str, list[float]]:
    """Read a `text` such as "wrist_flexion=20,wrist_flexion=40", and give each motion's angles."""
    angles: dict[str, list[float]] = {}
    for item in filter(str.strip, text.split(",")):
        motion, _, degrees = item.rpartition("=")
        try:
            angles.setdefault(tidy_motion(motion).casefold(), []).append(float(degrees.strip().removesuffix("°")))
        except ValueError:
            motion = ""
        if not motion.strip():
            raise SettingsError(f'"{item[:MAX_NAME_CHARS]}" is no angle of a motion. Write it as wrist_flexion=40.')
    return angles


def checked_name(name: object, what: str) -> str:
    """The `name` that a user typed for `what`, tidied. One that a table could not hold as text is refused."""
    text = " ".join(name.split()) if isinstance(name, str) else ""
    if not 0 < len(text) <= MAX_NAME_CHARS or not text.isprintable() or text[0] in "=+-@#%'\"" or text == "n/a":
        raise SettingsError(
            f'"{text[:MAX_NAME_CHARS]}" cannot be the name of a {what}. Begin it with a letter, and keep it to '
            f"{MAX_NAME_CHARS} characters."
        )
    return text

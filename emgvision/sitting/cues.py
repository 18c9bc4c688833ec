"""What a wearer is asked to do, and in what order."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from emgvision.errors import SettingsError
from emgvision.events import OTHER, REST, degree_of_freedom, tidy_motion

HOLD_S, EVERYDAY_S = 3.0, 30.0
REST_S = (2.5, 4.5)  # long enough to relax and to read the next cue, and too varied to learn
EFFORTS = {"light": 0.5, "usual": 1.0, "strong": 1.6}
MAX_MOTIONS, MAX_REPETITIONS, MAX_NAME_CHARS = 32, 100, 60


@dataclass(frozen=True)
class Cue:
    """Hold all the `motions` together, with an `effort` from `EFFORTS`, for `hold_s`."""

    motions: tuple[str, ...]
    effort: str = "usual"
    hold_s: float = HOLD_S

    @property
    def words(self) -> str:
        if self.motions == (OTHER,):
            return "move as in everyday life"
        motions = " + ".join(motion.replace("_", " ") for motion in self.motions)
        return motions if self.effort == "usual" else f"{motions}, {self.effort}"


@dataclass(frozen=True)
class Plan:
    """What to ask for.

    Attributes:
        motions: With none, there are no cues and no labels.
        repetitions: Of each motion.
        efforts: Ask for each repetition twice, light and strong.
        pairs: Also ask for each pair of motions of two joints.
        everyday: End with half a minute of everyday movement, labelled `other`.
    """

    motions: Sequence[str] = ()
    repetitions: int = 2
    efforts: bool = False
    pairs: bool = False
    everyday: bool = False

    def __post_init__(self) -> None:
        keys = [tidy_motion(checked_name(motion, "motion")).casefold() for motion in self.motions]
        if len(set(keys)) < len(keys) or len(keys) > MAX_MOTIONS or {REST, OTHER} & set(keys):
            raise SettingsError(f"Give up to {MAX_MOTIONS} motions, each once. rest and other are no motions.")
        if not 1 <= self.repetitions <= MAX_REPETITIONS:
            raise SettingsError(f"--repetitions is {self.repetitions}. Give 1 to {MAX_REPETITIONS}.")

    def cues(self, rng: np.random.Generator) -> list[Cue]:
        """Give the cues, shuffled by `rng` within each repetition, so that a sitting cut short has every motion."""
        motions = [tidy_motion(motion) for motion in self.motions]
        sets = [(motion,) for motion in motions]
        pairs = [pair for pair in combinations(motions, 2) if len(set(map(degree_of_freedom, pair))) == 2]
        one_round = [
            Cue(one, effort) for one in sets for effort in (("light", "strong") if self.efforts else ("usual",))
        ]
        one_round += [Cue(pair) for pair in pairs if self.pairs]
        cues = [one_round[index] for _ in range(self.repetitions) for index in rng.permutation(len(one_round))]
        return cues + [Cue((OTHER,), hold_s=EVERYDAY_S)] * self.everyday


def checked_name(name: object, what: str) -> str:
    """Give the `name` that a user typed for `what`, tidied. One that a table could not hold as text is refused."""
    text = " ".join(name.split()) if isinstance(name, str) else ""
    if not 0 < len(text) <= MAX_NAME_CHARS or not text.isprintable() or text[0] in "=+-@#%'\"" or text == "n/a":
        raise SettingsError(
            f'"{text[:MAX_NAME_CHARS]}" cannot be the name of a {what}. Begin it with a letter, and keep it to '
            f"{MAX_NAME_CHARS} characters."
        )
    return text

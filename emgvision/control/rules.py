"""The numbers behind a live decision."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import SettingsError

MAX_STEP_S = 0.025

START_S = 1.0  # the filters settle, and a live source's rate is checked
START_REST_S = 0.2
SEEN_REST_S = 0.6  # a motion that rises from this much rest before START_S is followed from START_S on
RECOVERY_S = 1.0


@dataclass(frozen=True)
class Policy:
    """When a score becomes a command. None is the model's own value.

    Attributes:
        confidence: The score that a motion needs.
        vote_s: For how long it needs that score.
        stops_when_moved: Whether a band that has turned is a stop. A refit needs the signal of such a band.
    """

    confidence: float | None = None
    vote_s: float | None = None
    stops_when_moved: bool = True

    def __post_init__(self) -> None:
        if (self.confidence is not None and not 0 < self.confidence < 1) or not 0 <= (self.vote_s or 0) <= 2:
            raise SettingsError("--confidence must lie between 0 and 1, and --vote-ms between 0 and 2000.")

    def with_defaults(self, confidence: float, vote_s: float) -> "Policy":
        """A copy with this `confidence` and `vote_s`, where it has none of its own."""
        return replace(
            self, confidence=self.confidence or confidence, vote_s=vote_s if self.vote_s is None else self.vote_s
        )


def rivals_of(groups: Sequence[int]) -> Array:
    """[classes, classes]: 1 where two motions of these `groups` exclude each other."""
    own = np.array(groups)
    return ((own[:, None] == own) & ~np.eye(len(own), dtype=bool)).astype(np.float32)

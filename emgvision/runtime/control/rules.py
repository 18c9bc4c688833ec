"""The numbers behind a live decision."""

from dataclasses import dataclass

from emgvision.errors import SettingsError

# What the step graph's `status` means. Of several faults, the last in this list is given.
STATES = ("ok", "starting", "recovering", "flat", "saturated", "dropout", "nan")
MAX_STEP_S = 0.025

START_S = 1.0  # the filters settle, and a live source's rate is checked
START_REST_S = 0.2
SEEN_REST_S = 0.6  # a motion that rises from this much rest before START_S is followed from START_S on
RECOVERY_S = 1.0

CONFIDENCE = 0.9  # of a model with a column head. Against 0.8, it halves the wrong commands for 15 ms.
VOTE_S = 0.05
HOLD_SHARE = 0.4  # of the confidence: a motion that is under way goes on until its score falls this low
SETTLE_S = 0.6  # after a motion, while the limb swings back, a rival needs a longer vote
TURN_VOTE_S = 0.15
# A motion that hardly rises over rest is like fidgeting, and only lasting tells them apart. So its vote grows from
# nothing at the first rise to WEAK_VOTE_S at the second, which is what posture alone changes a level by.
CLEAR_RISE_DB, FAINT_RISE_DB, WEAK_VOTE_S = 8.0, 2.0, 1.0

ANGLE_SMOOTHING_S = 0.02  # it nearly halves the way that a following joint travels, for a tenth of a degree

MOVING = 0.5  # the probability from which the muscles count as working
JUDGE_OVER_S = 1.0  # a movement is judged by its mean over at most this long
NOISE_S = 0.25  # a mean over this time may lie twice as far off as the limit
SAME_MOTION, FORGET_S = 0.2, 0.05  # with less agreement than this with the movement so far, its mean fades in this time
HELD_S = 2 * NOISE_S  # by then a movement's verdict no longer rests on the allowance for noise
KNOWN_AGAIN = 0.9  # of the limit: how near an unknown movement must come to count as a motion after all


@dataclass(frozen=True)
class Policy:
    """When a score becomes a command.

    Attributes:
        confidence: The score that a motion needs. With None, the model's own is used.
        vote_s: For how long it needs that score.
    """

    confidence: float | None = None
    vote_s: float = VOTE_S

    def __post_init__(self) -> None:
        if (self.confidence is not None and not 0 < self.confidence < 1) or not 0 <= self.vote_s <= 2:
            raise SettingsError("--confidence must lie between 0 and 1, and --vote-ms between 0 and 2000.")

"""For models with no step graph: from readings that flicker to one steady motion or none."""

from collections import Counter, deque

from emgvision.arrays import Array
from emgvision.model.decider.network import HOLD_SHARE

VOTE_S = 0.05
SWING_BACK_S = 0.6  # after a motion, while the limb swings back, a rival needs a longer vote
RIVAL_VOTE_S = 0.3


class MajorityVote:
    """Votes over `vote_s`, once every `step_s`, on the motions that reach the `confidence`."""

    def __init__(self, step_s: float, confidence: float, vote_s: float | None = None) -> None:
        vote_s = VOTE_S if vote_s is None else vote_s
        self._confidence = confidence
        self._short = max(1, round(vote_s / step_s))
        self._ballots: deque[int | None] = deque(maxlen=max(self._short, round(RIVAL_VOTE_S / step_s)))
        self._settle_steps = round(SWING_BACK_S / step_s)
        self._last: int | None = None
        self._since_last = self._settle_steps
        self.label: int | None = None

    def cast(self, scores: Array) -> int | None:
        """Take one step's `scores` [classes], and give the motion that is under way, if any."""
        best = int(scores.argmax())
        if (
            self.label is not None
            and scores[best] < self._confidence
            and scores[self.label] >= HOLD_SHARE * self._confidence
        ):
            self._ballots.append(self.label)
        else:
            self._ballots.append(best if scores[best] >= self._confidence else None)
        ballots = list(self._ballots)
        leader, count = Counter(ballots[-self._short :]).most_common(1)[0]
        is_turn = leader not in (None, self._last) and self._since_last < self._settle_steps
        if is_turn and ballots.count(leader) <= 0.8 * len(ballots):
            self.label = None
        elif count > self._short / 2:
            self.label = leader
        self._since_last += 1
        if self.label is not None:
            self._last, self._since_last = self.label, 0
        return self.label

"""When a robot halts."""

from collections.abc import Sequence

from emgvision.decision import Decision
from emgvision.joints import Joint


class MotionEnds:
    """Watches for the end of a motion of the `joints`, at which a robot halts. One that follows an angle goes on."""

    def __init__(self, joints: Sequence[Joint]) -> None:
        self._halting = {motion for joint in joints if joint.mode != "follow" for motion in joint.motions}
        self._under_way: set[str] = set()

    def has_ended(self, decision: Decision) -> bool:
        """Whether a motion has ended with this `decision`. Each one must be given, in order."""
        before, self._under_way = self._under_way, {one.motion for one in decision.motions} & self._halting
        return bool(before - self._under_way)

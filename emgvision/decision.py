"""A live decision, as the sinks get it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

OK = "ok"


@dataclass(frozen=True)
class Decision:
    """What the joints should do now.

    Attributes:
        t: The signal time of the newest sample used, in seconds.
        motion: The motion under way, or None.
        score: That motion's score; at rest, the highest score of any.
        angle_deg: The estimate so far of that motion's peak angle.
        state: "ok", or else the reason for a stop.
        joints: Each joint's commanded position in degrees, where there is a joint map.
        seq: The number of decisions that were sent before this one.
        sent_s: The Unix time at which it was handed to the sinks.
        halts: The robot's count of halts when `joints` was last set from its pose. It is not sent.
    """

    t: float
    motion: str | None = None
    score: float = 0.0
    angle_deg: float | None = None
    state: str = OK
    joints: Mapping[str, float] | None = None
    seq: int = 0
    sent_s: float = 0.0
    halts: int = 0

    def line(self) -> bytes:
        """Format it as one line of JSON."""
        fields = {
            "t": round(self.t, 4),
            "seq": self.seq,
            "sent_s": round(self.sent_s, 3),
            "motion": self.motion,
            "score": round(self.score, 3),
            "angle_deg": None if self.angle_deg is None else round(self.angle_deg, 1),
            "state": self.state,
        }
        joints = {} if self.joints is None else {"joints": {name: round(at, 2) for name, at in self.joints.items()}}
        return f"{json.dumps(fields | joints, allow_nan=False)}\n".encode()

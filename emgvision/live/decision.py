"""A live decision, as the sinks get it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

OK = "ok"


@dataclass(frozen=True)
class Decision:
    """`t` is the signal time of the newest sample used. Any `state` but "ok" is a stop, and its reason."""

    t: float
    motion: str | None = None
    score: float = 0.0
    angle_deg: float | None = None
    state: str = OK
    joints: Mapping[str, float] | None = None

    def line(self) -> bytes:
        fields = {
            "t": round(self.t, 4),
            "motion": self.motion,
            "score": round(self.score, 3),
            "angle_deg": None if self.angle_deg is None else round(self.angle_deg, 1),
            "state": self.state,
        }
        joints = {} if self.joints is None else {"joints": {name: round(at, 2) for name, at in self.joints.items()}}
        return f"{json.dumps(fields | joints, allow_nan=False)}\n".encode()

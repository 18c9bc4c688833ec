"""A live decision, as the sinks and the Python API get it."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

OK = "ok"
SENSORS_MOVED, BAD_JOINTS, TAKING_REST, DISABLED = "sensors_moved", "bad_joints", "taking_rest", "disabled"
WAITING = "starting", "recovering"  # for the arm to be at rest
# A state's place here is its code, in a step's `status` and in a binary frame. They are a contract, so new ones go at
# the end. Of several faults of the signal, a step gives the last.
STATES = (
    *(OK, *WAITING, "flat", "saturated", "dropout", "nan"),
    *("stalled", "lagging", "disconnected", "sink_lost", SENSORS_MOVED, "emergency_stop"),
    *("ended", "quit", "interrupted", "device_error", "crashed", BAD_JOINTS, TAKING_REST, DISABLED),
)


@dataclass(frozen=True)
class Motion:
    """A motion that is under way.

    Attributes:
        motion: Its name.
        score: Its probability.
        effort: 0 at rest, and 1 at the person's usual level for this motion.
        angle_deg: The estimate so far of its peak angle, where the model has one.
    """

    motion: str
    score: float
    effort: float
    angle_deg: float | None = None


@dataclass(frozen=True)
class Decision:
    """What the joints should do now.

    Attributes:
        t: The signal time of the newest sample used, in seconds.
        motion: The strongest motion under way, or None.
        score: That motion's score; with none, the highest score of any.
        angle_deg: The estimate so far of that motion's peak angle.
        state: "ok", or else the reason for a stop.
        joints: Each joint's commanded position in degrees, where there is a joint map.
        motions: All that are under way, strongest first.
        unknown: Whether the muscles are working, but in no known motion.
        angles_deg: Each joint's present angle, by the name of the angle channel that taught it. None at a stop, and
            for a model with no angle channels.
        unmapped: The motions under way that no joint of the map has, and that are not commanded.
        seq: The number of decisions that came before this one.
        sent_s: The Unix time at which it was handed on.
        has_angles: Whether the model has angle channels, so that a stop is sent with `"angles_deg": null`.
        halts: The robot's count of halts when `joints` was last set from its pose. It is not sent.
        activation: How hard each calibrated motion's muscles work, whether it is commanded or not: 0 at rest, and 1 at
            the person's usual level. None at a stop, and for a model with no profile.
        torques_nm: The torque of each joint that assists, where the map has one. At a stop it falls to zero.
        is_gap: Whether a short dropout is being bridged. The motions then have no effort. It is not sent.
        ends_move: Whether a robot that is still on its way must stay where it is. It is not sent.
        started_s: The Unix time at which its stream began. It is sent to listeners, and not to logs.
    """

    t: float
    motion: str | None = None
    score: float = 0.0
    angle_deg: float | None = None
    state: str = OK
    joints: Mapping[str, float] | None = None
    motions: tuple[Motion, ...] = ()
    unknown: bool = False
    angles_deg: Mapping[str, float] | None = None
    unmapped: tuple[str, ...] = ()
    seq: int = 0
    sent_s: float = 0.0
    has_angles: bool = False
    halts: int = 0
    activation: Mapping[str, float] | None = None
    torques_nm: Mapping[str, float] | None = None
    is_gap: bool = False
    ends_move: bool = field(default=False, compare=False)
    started_s: float = field(default=0.0, compare=False)

    @classmethod
    def of(cls, t: float, motions: Iterable[Motion], score: float = 0.0, **more: Any) -> Self:
        """Make a decision that commands motions.

        Args:
            t: The signal time.
            motions: Those under way, in any order.
            score: The highest score, for when there are none.
            more: Further attributes.
        """
        ordered = tuple(sorted(motions, key=lambda motion: -motion.score))
        if not ordered:
            return cls(t, score=score, **more)
        return cls(t, ordered[0].motion, ordered[0].score, ordered[0].angle_deg, motions=ordered, **more)

    def to_json(self) -> dict[str, Any]:
        """The object that the sinks get."""
        fields: dict[str, Any] = {
            "t": round(self.t, 4),
            "seq": self.seq,
            "sent_s": round(self.sent_s, 3),
            "motion": self.motion,
            "score": round(self.score, 3),
            "angle_deg": None if self.angle_deg is None else round(self.angle_deg, 1),
            "state": self.state,
            "motions": [
                {"motion": one.motion, "score": round(one.score, 3), "effort": round(one.effort, 2)}
                for one in self.motions
            ],
            "unknown": self.unknown,
            "activation": self.activation and _rounded(self.activation),
        }
        if self.has_angles or self.angles_deg:
            fields["angles_deg"] = self.angles_deg and _rounded(self.angles_deg)
        if self.joints is not None:
            fields |= {"joints": _rounded(self.joints), "unmapped": list(self.unmapped)}
        return fields | ({"torques_nm": _rounded(self.torques_nm, 3)} if self.torques_nm else {})

    def line(self) -> bytes:
        """Format it as one line of JSON."""
        return f"{json.dumps(self.to_json(), allow_nan=False)}\n".encode()

    def message(self) -> bytes:
        """The line for a listener, which also tells its stream from an earlier one."""
        return self.line()[:-2] + b', "started_s": %.3f}\n' % self.started_s


def _rounded(values: Mapping[str, float], digits: int = 2) -> dict[str, float]:
    return {name: round(value, digits) for name, value in values.items()}

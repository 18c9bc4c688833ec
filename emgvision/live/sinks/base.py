"""What every sink offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from emgvision.decision import Decision
from emgvision.joints import Joint, Pose


@dataclass(frozen=True)
class SinkSettings:
    """What a sink may need beside its address.

    Attributes:
        joints: The joint map.
        armed: Whether a robot may move.
    """

    joints: Sequence[Joint] = ()
    armed: bool = False


class Sink(ABC):
    """A place that decisions go to. Only its worker's thread calls `send`, which may raise when the sink fails.

    Attributes:
        is_log: Whether it gets every decision. Otherwise it gets only fresh ones.
        reopens: Whether it is opened again after a failure. Otherwise a failure ends the stream.
        is_robot: Whether it moves joints itself.
        measures: Whether it must tell the joints' measured angles, or else fails.
        pose: What a robot has last said of itself.
        fault: Why it can no longer be trusted, though it still takes the torques on their way to zero.
        provenance: What makes the decisions, for a log to keep beside it.
    """

    is_log = False
    reopens = True
    is_robot = measures = False
    pose: Pose | None = None
    fault: str | None = None
    provenance: Mapping[str, object] | None = None

    def __init__(self, address: str, settings: SinkSettings) -> None:
        self.label = address

    @property
    def robot(self) -> object:
        """It is the same for sinks that reach the same robot."""
        return self

    @property
    def is_heard(self) -> bool:
        """False while the other end, which should answer, has not done so since the sink was opened."""
        return True

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def send(self, decisions: Sequence[Decision]) -> None:
        """Send `decisions`, oldest first."""

    @abstractmethod
    def close(self) -> None: ...

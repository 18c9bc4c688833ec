"""What every sink offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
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
        pose: Where a robot has last measured its joints.
    """

    is_log = False
    reopens = True
    is_robot = False
    pose: Pose | None = None

    def __init__(self, address: str, settings: SinkSettings) -> None:
        self.label = address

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


def json_lines(decisions: Sequence[Decision]) -> bytes:
    return b"".join(decision.line() for decision in decisions)

"""Sinks whose listener can answer: to confirm each decision, and to tell the robot's own state."""

import math
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence

from emgvision.decision import Decision
from emgvision.errors import SettingsError
from emgvision.joints import SILENCE_S, Pose
from emgvision.live.addresses import address_options
from emgvision.live.sinks.answers import Answer, AnswerReader
from emgvision.live.sinks.base import Sink, SinkSettings
from emgvision.live.sinks.frame import formatter

ACK_S = SILENCE_S  # as long as a decision counts as fresh


class AcknowledgedSink(Sink):
    """With `?ack=1`, the listener answers with the `seq` of a decision, which confirms all the earlier ones too.

    It may add its measured angles and its enable switch. With `?feedback=1` it must add the angles. Once it has given
    them, an answer without them confirms nothing, so that no angle is believed for longer than ACK_S.
    """

    option_names: tuple[str, ...] = ("ack", "feedback")

    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        self.options, self._names = address_options(address, self.option_names), [one.name for one in settings.joints]
        self._wants_acks = bool(self.options.get("ack") or self.options.get("feedback"))
        is_needed = self._wants_acks and settings.armed and any(joint.assists for joint in settings.joints)
        self.measures = is_needed or bool(self.options.get("feedback"))
        if self.measures and not self._names:
            raise SettingsError(f"{address} is to tell the angles of a map's joints. Give that with --joints.")
        self._format = formatter(address, self.options.get("binary", 0), settings)
        self._unconfirmed: deque[tuple[int, float]] = deque()
        self._reader, self._has_answered, self._confirmed = AnswerReader(self._names), False, -1

    @property
    def is_heard(self) -> bool:
        return self._has_answered or not self._wants_acks

    def open(self) -> None:
        self._unconfirmed.clear()
        self._reader, self._has_answered = AnswerReader(self._names), False
        self._connect()

    def send(self, decisions: Sequence[Decision]) -> None:
        if self._wants_acks:
            self._take(list(self._reader.push(self._read())))
            now = time.perf_counter()
            if self._unconfirmed and now - self._unconfirmed[0][1] > ACK_S:
                with_angles = ", with its angles," * self._must_measure
                raise ConnectionError(f"it has not acknowledged a decision{with_angles} within {ACK_S} s")
            self._unconfirmed.append((decisions[-1].seq, now))
        self._write(decisions)

    @property
    def _must_measure(self) -> bool:
        return self.measures or bool(self.pose and self.pose.positions_deg)

    def _take(self, answers: Sequence[Answer]) -> None:
        """A switch counts as off if any of the answers says so."""
        switches = [answer.is_enabled for answer in answers if answer.is_enabled is not None]
        pose = self.pose or Pose(None)
        positions_deg, is_enabled = pose.positions_deg, all(switches) if switches else pose.is_enabled
        for seq, joints_deg, _ in answers:
            if joints_deg and (math.inf if seq is None else seq) >= self._confirmed:  # datagrams may overtake
                positions_deg = joints_deg
            if seq is None or (self._must_measure and not joints_deg):
                continue
            # A number that was never sent, as from a listener's own counter, confirms nothing.
            while self._unconfirmed and self._unconfirmed[0][0] <= seq <= self._unconfirmed[-1][0]:
                self._confirmed, self._has_answered = self._unconfirmed.popleft()[0], True
        self.pose = Pose(positions_deg, is_enabled=is_enabled)

    @abstractmethod
    def _connect(self) -> None: ...

    @abstractmethod
    def _write(self, decisions: Sequence[Decision]) -> None: ...

    @abstractmethod
    def _read(self) -> bytes:
        """What the listener has sent, without waiting."""

"""The Dobot Magician, over serial. It has not been tried on real hardware."""

import contextlib
import logging
import math
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass

from emgvision.decision import OK, Decision
from emgvision.errors import DeviceError, SettingsError
from emgvision.joints import STRAY_DEG, Pose, outside_range
from emgvision.live.addresses import address_options
from emgvision.live.sinks import dobot_protocol as protocol
from emgvision.live.sinks.base import Sink, SinkSettings
from emgvision.live.sinks.dobot_link import DobotLink
from emgvision.live.sinks.dobot_protocol import AXES, READ, WRITE, frame
from emgvision.live.sinks.serial_line import DEFAULT_BAUD, open_serial

log = logging.getLogger(__name__)

_STILL_DEG = 0.05  # two poses this close show that the arm has come to rest
_ACCELERATION_DEG_S2 = 200.0
_FULL_RATIO = 100.0  # in per cent. The arm multiplies its speeds by whatever ratio the last program left.
_SLACK_S = 0.5  # beyond one and a half times the time that a move should take
_SILENT_S = 0.5
_FIRST_ANSWER_S = 2.0
_BUSY_POLL_S, _IDLE_POLL_S = 0.015, 0.2
_EXCHANGE_S = 0.015  # under the time between two decisions, so that a stop never waits for long
_LAST_EXCHANGE_S = 0.5


@dataclass
class _Move:
    """A move that the arm has not finished. `index` is its place in the arm's queue, once the arm has told it."""

    target: list[float]
    deadline: float
    index: int | None = None
    has_left_queue: bool = False


class DobotSink(Sink):
    """It gives the arm one short move at a time, and checks the arm's pose, queue and alarms all the while.

    It never waits for an answer before it can stop. Unless it is armed, it sends nothing.
    """

    reopens = False  # after a fault, nobody knows where the arm is

    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        joints = settings.joints
        if assisting := [joint.name for joint in joints if joint.assists]:
            raise SettingsError(f"{address} takes no torque, so {assisting[0]} cannot assist. Give it another mode.")
        if settings.armed and (not joints or not all(joint.axis and joint.axis <= AXES for joint in joints)):
            raise SettingsError(f"{address} needs --joints, with an axis from 1 to {AXES} for every joint.")
        if not settings.armed:
            log.warning("%s is not armed, and will not move. Add --arm when it is safe.", address)
        self.is_robot = self.measures = settings.armed
        self._baud = address_options(address, ["baud"]).get("baud", DEFAULT_BAUD)
        self._joints = {joint.axis - 1: joint for joint in joints if joint.axis}
        slowest = min((joint.speed_deg_s for joint in joints), default=0.0)
        self._speeds = [self._joints[axis].speed_deg_s if axis in self._joints else slowest for axis in range(AXES)]
        self._standing: list[float] = []  # where the arm stood before the present move
        self._move: _Move | None = None
        self._halts = 0
        self._is_settling = False
        self._settling_pose: list[float] | None = None
        self._last_state, self._was_unknown = OK, False
        self._heard_at = self._asked_at = 0.0

    def open(self) -> None:
        self._port = open_serial(self.label, self._baud)
        self._link = DobotLink(self._port)
        if not self.is_robot:
            return
        try:
            self._prepare()
        except BaseException:
            self._port.close()
            raise

    def send(self, decisions: Sequence[Decision]) -> None:
        if not self.is_robot:
            return
        for decision in decisions:
            # The decision that ends a move may have come too late to be passed on, so the changes are watched too.
            is_new_stop = decision.state not in (OK, self._last_state)
            if decision.ends_move or is_new_stop or (decision.unknown and not self._was_unknown):
                self._halt()
            self._last_state, self._was_unknown = decision.state, decision.unknown
        self._poll(time.perf_counter())
        self._start_move(decisions[-1], time.perf_counter())
        self._listen(self._link.exchange(_EXCHANGE_S))

    def close(self) -> None:
        if self.is_robot:
            with contextlib.suppress(OSError):
                self._halt()
                self._link.exchange(_LAST_EXCHANGE_S)
        self._port.close()

    def _prepare(self) -> None:
        self._ask(protocol.GET_POSE, "pose")  # nothing is written to a device that does not answer as a Dobot
        self._halt()
        if alarms := protocol.alarm_codes(self._ask(protocol.GET_ALARMS, "alarms")):
            raise DeviceError(f"{self.label} {_alarm_text(alarms)}. Find the cause, and clear it in DobotStudio.")
        deadline = time.perf_counter() + _FIRST_ANSWER_S
        while self._is_settling:
            if time.perf_counter() > deadline:
                raise DeviceError(f"{self.label} does not stand still. Let go of it, and close other programs.")
            time.sleep(_BUSY_POLL_S)
            self._check_pose(list(protocol.POSE.unpack(self._ask(protocol.GET_POSE, "pose"))[AXES:]))
        at_deg = {joint.name: self._standing[axis] for axis, joint in self._joints.items()}
        if outside := outside_range(list(self._joints.values()), at_deg):
            raise DeviceError(f"On {self.label}, {outside}. Move it into the range by hand.")
        self._set(protocol.JOINT_SPEEDS, [*self._speeds, *[_ACCELERATION_DEG_S2] * AXES], "speed limits")
        self._set(protocol.SPEED_RATIO, [_FULL_RATIO] * 2, "speed ratio")

    def _set(self, command: int, values: Sequence[float], what: str) -> None:
        """Write a setting, and read it back. Between two of our positions, only the arm itself limits its speed."""
        layout = struct.Struct(f"<{len(values)}f")
        self._link.ask(frame(command, WRITE, layout.pack(*values)), _FIRST_ANSWER_S)
        answer = self._ask(command, what)
        held = layout.unpack(answer) if len(answer) == layout.size else ()
        if not held or not all(math.isclose(*pair, rel_tol=1e-3) for pair in zip(held, values, strict=True)):
            sent, told = (", ".join(f"{value:g}" for value in both) for both in (values, held))
            raise DeviceError(
                f"{self.label} has not taken its {what}: it was sent {sent}, and reports {told or 'nothing'}. It could "
                "move too fast. Close other programs that use it, switch it off and on, and try again."
            )

    def _ask(self, command: int, what: str) -> bytes:
        if (parameters := self._link.ask(frame(command, READ), _FIRST_ANSWER_S)) is None:
            raise DeviceError(
                f"{self.label} does not tell its {what}, so no move would be safe. Check its power and the port."
            )
        return parameters

    def _halt(self) -> None:
        self._link.halt()
        self._is_settling, self._settling_pose = True, None

    def _poll(self, now: float) -> None:
        pause_s = _BUSY_POLL_S if self._move or self._is_settling else _IDLE_POLL_S
        if self._link.is_idle and now - self._asked_at >= pause_s:
            questions = (protocol.GET_ALARMS, protocol.QUEUE_INDEX, protocol.GET_POSE)
            self._link.post(*(frame(question, READ) for question in questions))
            self._asked_at, self._heard_at = now, self._heard_at or now

    def _listen(self, replies: Sequence[tuple[int, bytes]]) -> None:
        now = time.perf_counter()
        for command, parameters in replies:
            number = int.from_bytes(parameters[:4], "little")
            if command == protocol.GET_ALARMS and (alarms := protocol.alarm_codes(parameters)):
                raise ConnectionError(f"the robot {_alarm_text(alarms)}")
            if command == protocol.MOVE and self._move:
                self._move.index = number
            elif command == protocol.QUEUE_INDEX and self._move and self._move.index is not None:
                self._move.has_left_queue = number >= self._move.index
            elif command == protocol.GET_POSE:
                self._heard_at = now
                self._check_pose(list(protocol.POSE.unpack(parameters)[AXES:]))
        if self._asked_at - self._heard_at > _SILENT_S:
            raise ConnectionError("the robot has stopped answering")
        if self._move and self._heard_at > self._move.deadline:
            if self._is_settling:
                raise ConnectionError("the robot goes on moving after a stop")
            if self._move.has_left_queue:
                raise ConnectionError("the robot has not reached the position that it was sent to")
            raise ConnectionError("the robot's queue does not advance")

    def _check_pose(self, angles: list[float]) -> None:
        if self._standing:
            self._check_on_course(angles)
        if self._is_settling:
            before, self._settling_pose = self._settling_pose, angles
            if before is None or not math.dist(before, angles) <= _STILL_DEG:
                return
            self._standing, self._move, self._is_settling = angles, None, False
            self._halts += 1
        elif self._move and self._move.has_left_queue and math.dist(self._move.target, angles) <= STRAY_DEG:
            self._standing, self._move = self._move.target, None
        self.pose = Pose({joint.name: angles[axis] for axis, joint in self._joints.items()}, self._halts)

    def _check_on_course(self, angles: Sequence[float]) -> None:
        """Each axis must lie between where it stood and where it was sent."""
        targets = self._move.target if self._move else self._standing
        for axis, (angle, start, target) in enumerate(zip(angles, self._standing, targets, strict=True), 1):
            if not min(start, target) - STRAY_DEG <= angle <= max(start, target) + STRAY_DEG:
                raise ConnectionError(f"axis {axis} has strayed to {angle:.1f}°, from the commanded {target:.1f}°")

    def _start_move(self, decision: Decision, now: float) -> None:
        # Positions that were worked out before the last halt assume moves that the halt cut short.
        if self._move or self._is_settling or decision.halts != self._halts:
            return
        if decision.state != OK or decision.unknown or not decision.joints:
            return
        target = list(self._standing)
        for axis, joint in self._joints.items():
            target[axis] = decision.joints[joint.name]
        if math.dist(target, self._standing) > _STILL_DEG:
            self._link.post(frame(protocol.START, WRITE), protocol.joint_move(target))
            self._move = _Move(target, now + 1.5 * self._duration_s(target) + _SLACK_S)

    def _duration_s(self, target: Sequence[float]) -> float:
        """A bound on the time of a move from rest to rest."""
        distances = [abs(end - start) for start, end in zip(self._standing, target, strict=True)]
        cruising_s = max(distance / speed for distance, speed in zip(distances, self._speeds, strict=True))
        return cruising_s + 2 * math.sqrt(max(distances) / _ACCELERATION_DEG_S2)


def _alarm_text(codes: Sequence[int]) -> str:
    return f"has an alarm ({', '.join(f'0x{code:02X}' for code in codes)}), and would drop its moves"

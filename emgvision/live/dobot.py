"""The Dobot Magician, over serial. It has not been tried on real hardware."""

import contextlib
import struct
import time
from collections.abc import Sequence

from emgvision.errors import DeviceError, SettingsError
from emgvision.live.decision import Decision
from emgvision.live.joints import Joint
from emgvision.live.sinks import Sink, open_serial

GET_POSE, JOINT_SPEEDS, MOVE, START, FORCE_STOP, CLEAR, QUEUE_INDEX = 10, 80, 84, 240, 242, 245, 246
READ, WRITE, QUEUED = 0, 1, 3
JOINT_MODE = 4
AXES = 4
MOVE_EVERY_S = 0.05
_HEADER = b"\xaa\xaa"
_ACCELERATION = 200.0
_SILENT_S = 0.5
_REST_POLL_S = 0.2


def frame(command: int, control: int, parameters: bytes = b"") -> bytes:
    body = bytes([command, control]) + parameters
    return _HEADER + bytes([len(body)]) + body + bytes([-sum(body) % 256])


def joint_move(angles_deg: Sequence[float]) -> bytes:
    return frame(MOVE, QUEUED, struct.pack("<B4f", JOINT_MODE, *angles_deg))


def take_frames(buffer: bytearray) -> list[tuple[int, bytes]]:
    """Remove the whole frames from `buffer`, as their ids and parameters. Noise is passed over."""
    frames = []
    while (start := buffer.find(_HEADER)) >= 0 and len(buffer) > start + 2:
        stop = start + 4 + buffer[start + 2]
        if buffer[start + 2] != _HEADER[0] and len(buffer) < stop:
            del buffer[:start]
            break
        body = bytes(buffer[start + 3 : stop])
        is_sound = buffer[start + 2] != _HEADER[0] and len(body) >= 3 and sum(body) % 256 == 0
        if is_sound:
            frames.append((body[0], body[2:-1]))
        del buffer[: stop if is_sound else start + 1]
    del buffer[:-512]
    return frames


class DobotSink(Sink):
    """It keeps at most two short moves in the robot's queue, and never waits for an answer before it can stop.

    Unless `armed`, it only reads. `positions` are the mapped joints' angles when it was opened.
    """

    reopens = False  # after a fault, nobody knows where the arm is

    def __init__(self, address: str, joints: Sequence[Joint], armed: bool) -> None:
        if armed and (not joints or not all(joint.axis and joint.axis <= AXES for joint in joints)):
            raise SettingsError(f"{address} needs --joints, with an axis from 1 to {AXES} for every joint.")
        self.label, self._armed = address, armed
        self._joints = {joint.axis - 1: joint for joint in joints if joint.axis}
        self._buffer = bytearray()
        self._moving = False
        self._queued = self._done = self._unanswered = 0
        self.positions: dict[str, float] = {}

    def open(self) -> None:
        self._port = open_serial(self.label, timeout=0, write_timeout=0.5)
        if not self._armed:
            return
        self._angles = self._pose()
        for axis, joint in self._joints.items():
            if not joint.low_deg <= self._angles[axis] <= joint.high_deg:
                raise DeviceError(
                    f"{self.label} has axis {axis + 1} at {self._angles[axis]:.1f}°, outside the range of {joint.name} "
                    f"({joint.low_deg:g} to {joint.high_deg:g}). Move it into the range by hand."
                )
            self.positions[joint.name] = self._angles[axis]
        slowest = min(joint.speed_deg_s for joint in self._joints.values())
        speeds = [self._joints[axis].speed_deg_s if axis in self._joints else slowest for axis in range(AXES)]
        self._halt()
        self._port.write(frame(JOINT_SPEEDS, WRITE, struct.pack("<8f", *speeds, *[_ACCELERATION] * AXES)))
        self._heard_at = self._asked_at = time.monotonic()
        self._stopped_for: str | None = None

    def send(self, decisions: Sequence[Decision]) -> None:
        if not self._armed:
            return
        newest, now = decisions[-1], time.monotonic()
        for decision in decisions:
            is_new_stop = decision.state not in ("ok", self._stopped_for)
            if is_new_stop or (self._moving and decision.motion is None):
                self._halt()
            self._stopped_for = decision.state
        self._listen(now)
        if now - self._asked_at < (MOVE_EVERY_S if newest.motion else _REST_POLL_S):
            return
        self._port.write(frame(QUEUE_INDEX, READ))
        self._asked_at = now
        if newest.motion is None or not newest.joints or self._unanswered or self._queued - self._done > 1:
            return
        angles = [
            newest.joints[self._joints[axis].name] if axis in self._joints else at
            for axis, at in enumerate(self._angles)
        ]
        if angles != self._angles:
            self._port.write((b"" if self._moving else frame(START, WRITE)) + joint_move(angles))
            self._angles, self._moving, self._unanswered = angles, True, 1

    def close(self) -> None:
        if self._armed:
            with contextlib.suppress(OSError):
                self._halt()
        self._port.close()

    def _halt(self) -> None:
        self._port.write(frame(FORCE_STOP, WRITE) + frame(CLEAR, WRITE))
        self._moving, self._queued, self._unanswered = False, 0, 0

    def _replies(self) -> list[tuple[int, bytes]]:
        self._buffer += self._port.read(4096)
        return take_frames(self._buffer)

    def _listen(self, now: float) -> None:
        for command, parameters in self._replies():
            self._heard_at = now
            if command == MOVE and self._moving:
                self._queued, self._unanswered = int.from_bytes(parameters[:4], "little"), 0
            elif command == QUEUE_INDEX:
                self._done = int.from_bytes(parameters[:4], "little")
        if self._asked_at - self._heard_at > _SILENT_S:
            raise ConnectionError("the robot has stopped answering")

    def _pose(self) -> list[float]:
        self._port.write(frame(GET_POSE, READ))
        deadline = time.monotonic() + 2
        while time.monotonic() < deadline:
            for command, parameters in self._replies():
                if command == GET_POSE and len(parameters) == 32:  # x, y, z and r, then the four joints
                    return list(struct.unpack("<8f", parameters)[4:])
            time.sleep(0.01)
        raise DeviceError(
            f"{self.label} does not tell its pose, so no move would be safe. Check its power and the port."
        )

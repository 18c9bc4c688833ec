"""A stand-in for the Dobot Magician on a pseudo-terminal, with moves that take time. Windows has no such terminals."""

import math
import os
import select
import struct
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Self

from emgvision.live.sinks import dobot_protocol as protocol
from emgvision.live.sinks.dobot_protocol import AXES

_STEP_S = 0.002
_REPLY_S = 0.002
_ALARM_BYTES = 16


class DobotStandIn:
    """Each move runs from rest to rest, a force stop halts it part-way, and with an alarm all moves are dropped.

    Attributes:
        port: The terminal to open.
        angles: Where the four joints are. Set one to push the arm.
        frames: The id and the parameters of every frame that has come.
        alarms: The bits of the alarms that are on.
        answers: Whether it answers at all.
        is_jammed: Whether its queue is stuck.
        speed_ratio: The share of its speeds that it uses, in per cent. It starts as another program may leave it.
        ignored: The ids of the settings that it acknowledges, and does not take.
        early_frames: The id of each frame that came before the reply to the one before it.
    """

    def __init__(self, angles: Sequence[float] = (0.0,) * AXES) -> None:
        self.angles = list(angles)
        self.frames: list[tuple[int, bytes]] = []
        self.alarms, self.answers, self.is_jammed, self.speed_ratio = 0, True, False, 20.0
        self.ignored: set[int] = set()
        self.early_frames: list[int] = []
        self._limits = [200.0] * (2 * AXES)
        self._queue: deque[tuple[int, list[float]]] = deque()
        self._queued = self._done = 0
        self._is_running = False
        self._speed_deg_s = 0.0
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        self._ours, self._theirs = os.openpty()
        self.port = os.ttyname(self._theirs)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        self._thread.join()
        os.close(self._ours)
        os.close(self._theirs)

    def _serve(self) -> None:
        buffer, moved_at = bytearray(), time.perf_counter()
        while True:
            is_closed = self._closed.is_set()
            if not (ready := select.select([self._ours], [], [], _STEP_S)[0]) and is_closed:
                return
            while moved_at + _STEP_S < time.perf_counter():
                self._advance()
                moved_at += _STEP_S
            if ready:
                time.sleep(_REPLY_S)
                buffer += os.read(self._ours, 999)
            frames = protocol.take_frames(buffer)
            self.early_frames += [command for command, _ in frames[1:]]
            for command, parameters in frames:
                self.frames.append((command, parameters))
                if self.answers:
                    os.write(self._ours, protocol.frame(command, protocol.READ, self._obey(command, parameters)))

    def _obey(self, command: int, parameters: bytes) -> bytes:
        match command:
            case protocol.GET_POSE:
                return protocol.POSE.pack(0, 0, 0, 0, *self.angles)
            case protocol.GET_ALARMS:
                return self.alarms.to_bytes(_ALARM_BYTES, "little")
            case protocol.QUEUE_INDEX:
                return struct.pack("<Q", self._done)
            case protocol.MOVE:
                self._queued += 1
                self._queue.append((self._queued, list(struct.unpack("<4f", parameters[1:]))))
                return struct.pack("<Q", self._queued)
            case protocol.JOINT_SPEEDS if not parameters:
                return struct.pack("<8f", *self._limits)
            case protocol.SPEED_RATIO if not parameters:
                return struct.pack("<2f", self.speed_ratio, self.speed_ratio)
            case _ if command in self.ignored:
                pass
            case protocol.JOINT_SPEEDS:
                self._limits = list(struct.unpack("<8f", parameters))
            case protocol.SPEED_RATIO:
                self.speed_ratio = struct.unpack("<2f", parameters)[0]
            case protocol.START:
                self._is_running = True
            case protocol.FORCE_STOP:
                self._is_running, self._speed_deg_s = False, 0.0
            case protocol.CLEAR:
                self._queue.clear()
        return b""

    def _advance(self) -> None:
        if not self._queue or not self._is_running or self.is_jammed:
            return
        index, target = self._queue[0]
        remaining = [end - now for now, end in zip(self.angles, target, strict=True)]
        axis = max(range(AXES), key=lambda axis: abs(remaining[axis]))
        distance, acceleration = abs(remaining[axis]), self._limits[AXES + axis]
        self._speed_deg_s = min(
            self._speed_deg_s + acceleration * _STEP_S,
            self._limits[axis] * self.speed_ratio / 100,
            math.sqrt(2 * acceleration * distance),  # from which it can still brake
        )
        share = min(1.0, self._speed_deg_s * _STEP_S / distance) if distance else 1.0
        has_alarm = self.alarms > 1  # the lowest bit only says that it was reset
        if not has_alarm:
            self.angles = [now + share * left for now, left in zip(self.angles, remaining, strict=True)]
        if share == 1 or has_alarm:
            self._queue.popleft()
            self._done, self._speed_deg_s = index, 0.0

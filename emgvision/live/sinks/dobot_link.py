"""The serial line to a Dobot. It sends one frame at a time, and waits for each reply, as public clients do."""

import time
from collections import deque
from typing import Any

from emgvision.live.sinks import dobot_protocol as protocol

REPLY_S = 0.1  # the longest frame takes 4 ms on the line. A reply that is later than this counts as lost.
_LOOK_EVERY_S = 0.001
_STOP_TRIES = 3
_STOP = protocol.frame(protocol.FORCE_STOP, protocol.WRITE)


class DobotLink:
    """Frames wait for their turn on the open serial `port`, whose reads never wait. Only a stop goes at once."""

    def __init__(self, port: Any) -> None:
        self._port, self._buffer = port, bytearray()
        self._waiting: deque[bytes] = deque()
        self._awaited: int | None = None
        self._lost_at, self._stop_tries = 0.0, 0

    @property
    def is_idle(self) -> bool:
        """Whether every frame has been sent, and answered or given up."""
        return self._awaited is None and not self._waiting

    def post(self, *frames: bytes) -> None:
        """Queue `frames`, for `exchange` to send."""
        self._waiting.extend(frames)

    def halt(self) -> None:
        """Send a force stop at once, in place of all that waits, and then clear the arm's queue."""
        # An arm that is busy with another frame may miss this one, so it is sent again if no reply comes.
        self._waiting, self._stop_tries = deque([protocol.frame(protocol.CLEAR, protocol.WRITE)]), _STOP_TRIES - 1
        self._write(_STOP)

    def exchange(self, seconds: float) -> list[tuple[int, bytes]]:
        """Send and receive until all is done, or for `seconds` at most. Give each reply's id and parameters."""
        replies, deadline = [], time.perf_counter() + seconds
        while True:
            self._buffer += self._port.read(4096)
            for command, parameters in protocol.take_frames(self._buffer):
                if command != protocol.GET_POSE or len(parameters) == protocol.POSE.size:
                    replies.append((command, parameters))
                if command == self._awaited:
                    self._awaited = None
            now = time.perf_counter()
            if self._awaited == protocol.FORCE_STOP and now > self._lost_at and self._stop_tries:
                self._stop_tries -= 1
                self._write(_STOP)
            elif self._awaited is None or now > self._lost_at:
                self._awaited = None
                if self._waiting:
                    self._write(self._waiting.popleft())
            if self.is_idle or now >= deadline:
                return replies
            time.sleep(_LOOK_EVERY_S)

    def ask(self, frame: bytes, seconds: float) -> bytes | None:
        """Send `frame` once all before it is done. Give its reply's parameters, or None if none comes in `seconds`."""
        self.exchange(seconds)
        self._write(frame, seconds)
        return dict(self.exchange(seconds)).get(protocol.command_of(frame))

    def _write(self, frame: bytes, reply_s: float = REPLY_S) -> None:
        self._port.write(frame)
        self._awaited, self._lost_at = protocol.command_of(frame), time.perf_counter() + reply_s

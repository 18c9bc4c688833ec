"""Each sink has a thread of its own, so that a slow one never holds up the live loop."""

import contextlib
import logging
import threading
import time
from collections import deque

from emgvision.decision import OK, Decision
from emgvision.errors import DeviceError
from emgvision.live.clock import LAGGING, MAX_LAG_S
from emgvision.live.sinks.base import Sink

log = logging.getLogger(__name__)

_RETRY_S = 0.5
_MAX_WAITING_FOR_LOG, _MAX_WAITING = 200_000, 256


class SinkWorker:
    """Opens one sink and carries decisions to it. `failure` holds the reason for as long as the sink is down."""

    def __init__(self, sink: Sink) -> None:
        try:
            sink.open()
        except OSError as error:
            raise DeviceError(
                f"{sink.label} cannot be opened ({error.strerror or error}). Check that it is there and listening."
            ) from error
        self.sink = sink
        self.failure: str | None = None
        self._waiting: deque[tuple[float, Decision]] = deque(
            maxlen=_MAX_WAITING_FOR_LOG if sink.is_log else _MAX_WAITING
        )
        self._was_late, self._sent = threading.Event(), Decision(0.0)
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._deliver, daemon=True)
        self._thread.start()

    def post(self, decision: Decision, sampled_at: float | None = None) -> None:
        """Hand over a `decision`, without waiting. Its age counts from `sampled_at`, its newest sample's time."""
        self._waiting.append((sampled_at or time.perf_counter(), decision))
        self._wake.set()

    def take_lateness(self) -> bool:
        """Whether a command has grown too old to be sent, since this was last asked."""
        if was_late := self._was_late.is_set():
            self._was_late.clear()
        return was_late

    def close(self) -> None:
        """Give the last decisions, the stop among them, a moment to leave."""
        self._closing.set()
        self._wake.set()
        self._thread.join(10 if self.sink.is_log else 1)

    def _deliver(self) -> None:
        while not self._closing.is_set() or self._waiting:
            if not self._waiting:
                self._wake.wait()
            self._wake.clear()
            try:
                if fresh := self._take_fresh():
                    self.sink.send(fresh)
            except Exception as error:  # whatever it is, the loop has to hear that the sink is down
                self.failure = str(error) or type(error).__name__
                if not self._reopen():
                    return
            else:
                if self.sink.is_heard:
                    self.failure = self.sink.fault
        with contextlib.suppress(OSError):
            self.sink.close()

    def _take_fresh(self) -> list[Decision]:
        taken = [self._waiting.popleft() for _ in range(len(self._waiting))]
        now = time.perf_counter()
        fresh = [decision for sampled_at, decision in taken if self.sink.is_log or now - sampled_at <= MAX_LAG_S]
        if taken and not fresh:  # a stop is never too old, and a command that is becomes one
            if (last := taken[-1][1]).state == OK:
                self._was_late.set()
                kept = {name: getattr(last, name) for name in ("seq", "sent_s", "started_s", "has_angles", "halts")}
                kept |= {name: getattr(self._sent, name) or getattr(last, name) for name in ("joints", "torques_nm")}
                last = Decision(last.t, state=LAGGING, **kept)
            fresh = [last]
        self._sent = fresh[-1] if fresh else self._sent
        return fresh

    def _reopen(self) -> bool:
        """The sink still counts as down afterwards, until it has taken a decision and been heard."""
        with contextlib.suppress(OSError):
            self.sink.close()
        if self.sink.reopens:
            log.warning("%s is lost (%s). Trying again.", self.sink.label, self.failure)
        while self.sink.reopens and not self._closing.wait(_RETRY_S):
            with contextlib.suppress(OSError):
                self.sink.open()
                self._waiting.clear()
                return True
        return False

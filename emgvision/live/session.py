"""The live loop. Whatever ends it, the last thing that every sink gets is a stop."""

import contextlib
import logging
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DeviceError, SettingsError
from emgvision.io import ReadOptions
from emgvision.live.decider import MAX_STEP_S, Decider, Policy
from emgvision.live.decision import Decision
from emgvision.live.dobot import DobotSink
from emgvision.live.joints import Limiter, read_joint_map
from emgvision.live.recorder import Recorder
from emgvision.live.sinks import Courier, make_sink
from emgvision.live.sources import Source, make_source, match_channels
from emgvision.runtime.engine import Engine

log = logging.getLogger(__name__)

STALL_S = 0.08
HEARTBEAT_S = 0.02
MAX_BACKLOG_S = 0.15
_RECONNECT_S = 0.5
_LOST, _ENDED = "disconnected", "ended"
Arrival = tuple[float, Array | str | BaseException]


@dataclass(frozen=True)
class Setup:
    source: str
    sinks: Sequence[str]
    options: ReadOptions = field(default_factory=ReadOptions)
    policy: Policy = field(default_factory=Policy)
    person: str | None = None
    joints: Path | None = None
    record: Path | None = None
    armed: bool = False
    paced: bool = True
    seconds: float | None = None
    stall_s: float = STALL_S

    def __post_init__(self) -> None:
        if self.armed and not self.paced:
            raise SettingsError(
                "--arm and --no-wait together would drive a robot faster than life. Leave out one of them."
            )


class Session:
    """Any thread or signal handler may set `request` to a reason to end, or `emergency` for a stop that latches."""

    def __init__(self, engine: Engine, setup: Setup) -> None:
        self.engine, self.setup = engine, setup
        self.request: str | None = None
        self.emergency = False
        self.latest, self.delay_s = Decision(0.0, state="starting"), 0.0
        self.decider: Decider | None = None
        self._steps = np.zeros(100_000, np.int32)  # counts of their times, in hundredths of a millisecond
        self._states: Counter[str] = Counter()
        self._couriers: list[Courier] = []
        self._limiter: Limiter | None = None
        self._arrivals: queue.Queue[Arrival] = queue.Queue(2 if not setup.paced else 4096)
        self._done = threading.Event()
        self._skips, self._cost_s, self._posted_at = 0, 0.0, 0.0

    def run(self, on_start: Callable[[], None] = lambda: None) -> dict[str, Any]:
        """All that can be checked is checked before a sink is opened."""
        setup, channels = self.setup, self.engine.painter.encoding.channels
        joints = read_joint_map(setup.joints, self.engine.card.classes) if setup.joints else []
        sinks = [
            DobotSink(to, joints, setup.armed) if to.startswith("dobot://") else make_sink(to) for to in setup.sinks
        ]
        robots = [sink for sink in sinks if isinstance(sink, DobotSink)]
        if robots and not setup.armed:
            log.warning("%s is not armed, and will not move. Add --arm when it is safe.", robots[0].label)
        source = make_source(setup.source, setup.options, channels, setup.paced)
        with contextlib.ExitStack() as stack:
            stack.callback(source.close)
            try:
                source.connect()
            except OSError as error:
                raise DeviceError(
                    f"{source.label} cannot be reached ({error}). Check that it is running, and its address."
                ) from error
            rows, names = match_channels(source, setup.options, channels, strict=setup.armed)
            person = setup.person or source.person
            self.decider = Decider(
                self.engine, source.rate_hz, source.unit, source.coarse, person, setup.policy, source.label
            )
            log.info("Gains: %s.", self.decider.whose_gains)
            recorder = Recorder(setup.record, names, source.rate_hz, source.unit) if setup.record else None
            if recorder:
                stack.callback(recorder.close)
            reader = threading.Thread(target=self._read, args=(source,), daemon=True)
            stack.callback(lambda: reader.join(0.5) if reader.is_alive() else None)
            stack.callback(self._done.set)
            for sink in sinks:
                self._couriers.append(Courier(sink))
                stack.callback(self._couriers[-1].close)
            self._limiter = Limiter(joints, robots[0].positions if robots else None) if joints else None
            reason = "crashed"
            try:
                on_start()
                reader.start()
                reason = self._loop(self.decider, source, rows, recorder)
            except KeyboardInterrupt:
                reason = "interrupted"
            except DeviceError:
                reason = "device_error"
                raise
            finally:
                self._post(self.decider.stop(reason))
        self._check_sinks()
        return self._summary(reason, recorder)

    def _loop(self, decider: Decider, source: Source, rows: list[int], recorder: Recorder | None) -> str:
        heard_at, silence = time.monotonic(), "starting"
        while not self.request:
            arrivals = self._take()
            began = time.monotonic()
            if self.emergency and self.latest.state != "emergency_stop":
                self._post(decider.stop("emergency_stop", latch=True))
            sink_is_down = self._check_sinks()
            if sink_is_down:
                decider.stop("sink_lost")
            if chunks := [item for _, item in arrivals if isinstance(item, np.ndarray)]:
                samples = np.concatenate(chunks, axis=1)
                heard_at, silence = began, ""
                if recorder:
                    recorder.add(samples)
                self._step(decider, samples[rows], samples.shape[1] / source.rate_hz, sink_is_down)
                self.delay_s = time.monotonic() - arrivals[-1][0]
            for _, item in arrivals:
                if isinstance(item, BaseException):
                    raise item
                if isinstance(item, str):
                    if item == _ENDED:
                        return item
                    silence, self._posted_at = item, 0.0
            if self.setup.seconds and decider.t >= self.setup.seconds:
                return _ENDED
            if not silence and began - heard_at > self.setup.stall_s and (self.setup.paced or source.is_live):
                silence = "stalled"
            if silence not in ("", "starting") and began - self._posted_at >= HEARTBEAT_S:
                self._post(decider.stop(silence))
        return self.request

    def _take(self) -> list[Arrival]:
        """In real time, everything that has come; so there is never a queue to work off."""
        try:
            arrivals = [self._arrivals.get(timeout=HEARTBEAT_S / 2)]
        except queue.Empty:
            return []
        while self.setup.paced and not self._arrivals.empty():
            arrivals.append(self._arrivals.get())
        return arrivals

    def _step(self, decider: Decider, samples: Array, span_s: float, sink_is_down: bool) -> None:
        too_slow = self._cost_s * span_s / decider.step_s > max(MAX_STEP_S, span_s / 2)
        is_behind = self.setup.paced and (span_s > MAX_BACKLOG_S or too_slow)
        self._skips += is_behind and span_s > 2 * decider.step_s
        began = time.monotonic()
        for decision in decider.push(samples, newest_only=is_behind):
            self._post(decider.stop("sink_lost") if sink_is_down else decision)
            cost_s, began = time.monotonic() - began, time.monotonic()
            self._cost_s += 0.1 * (cost_s - self._cost_s)
            self._steps[min(round(cost_s * 1e5), len(self._steps) - 1)] += 1

    def _post(self, decision: Decision) -> None:
        self.latest = self._limiter.apply(decision) if self._limiter else decision
        self._posted_at = time.monotonic()
        self._states[decision.state] += 1
        for courier in self._couriers:
            courier.post(self.latest)

    def _check_sinks(self) -> bool:
        down = [courier for courier in self._couriers if courier.failure]
        for courier in down:
            if not courier.sink.reopens:
                raise DeviceError(
                    f"{courier.sink.label} has failed ({courier.failure}), so the stream was stopped. Check it, "
                    "and start again."
                )
        return bool(down)

    def _read(self, source: Source) -> None:
        """The source's own thread. It connects again, for as long as it takes, after a link is lost."""
        try:
            while not self._done.is_set():
                try:
                    samples = source.read()
                except OSError as error:
                    if not source.is_live:
                        raise
                    self._hand_over(_LOST)
                    log.warning("%s is lost (%s). Connecting again.", source.label, error)
                    self._reconnect(source)
                    continue
                if samples is None:
                    return self._hand_over(_ENDED)
                if samples.shape[1]:
                    self._hand_over(samples)
        except Exception as error:  # raised again by the loop, which stops the sinks first
            self._hand_over(error)

    def _reconnect(self, source: Source) -> None:
        while True:
            source.close()
            if self._done.wait(_RECONNECT_S):
                return
            with contextlib.suppress(OSError):
                return source.connect()

    def _hand_over(self, item: Array | str | BaseException) -> None:
        while not self._done.is_set():
            with contextlib.suppress(queue.Full):
                return self._arrivals.put((time.monotonic(), item), timeout=0.1)

    def _summary(self, reason: str, recorder: Recorder | None) -> dict[str, Any]:
        if recorder and recorder.failure:
            raise recorder.failure
        below = np.cumsum(self._steps)
        median_ms, p99_ms = (
            int(np.searchsorted(below, share * below[-1])) / 100 if below[-1] else None for share in (0.5, 0.99)
        )
        return {
            "ended": reason,
            "seconds": self.latest.t,
            "decisions": self._states.total(),
            "states": dict(self._states),
            "skips": self._skips,
            "step_median_ms": median_ms,
            "step_p99_ms": p99_ms,
        }

"""The live loop. Whatever ends it, the last thing that every sink gets is a stop."""

import contextlib
import gc
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.control.joints.joint_map import read_joint_map
from emgvision.control.rules import MAX_STEP_S, Policy
from emgvision.control.starting import check_assistance, controller_of
from emgvision.control.step import Signal
from emgvision.control.stream_controller import StreamController
from emgvision.decision import BAD_JOINTS, DISABLED, OK, SENSORS_MOVED, TAKING_REST, Decision
from emgvision.defaults import STALL_MS
from emgvision.errors import DeviceError, ModelError, SettingsError
from emgvision.io import ReadOptions
from emgvision.io.bids import channels_path, write_channels
from emgvision.joints import Joint
from emgvision.live.acquisition import Acquisition, Delivery
from emgvision.live.advice import Advisor
from emgvision.live.arming import check_angles, check_armable
from emgvision.live.clock import LAGGING, MAX_LAG_S
from emgvision.live.outlet import Outlet
from emgvision.live.provenance import provenance
from emgvision.live.recorder import Recorder
from emgvision.live.sinks.base import SinkSettings
from emgvision.live.sources import make_source
from emgvision.live.sources.base import Source, SourceSettings, match_channels
from emgvision.model.model import Model

log = logging.getLogger(__name__)

HEARTBEAT_S = 0.02
MAX_BACKLOG_S = 0.15
_TIME_BIN_S, _TIME_BINS = 1e-5, 100_000  # steps are counted by their time, so that memory stays flat


@dataclass(frozen=True)
class Setup:
    """The flags of `emgvision stream`.

    Attributes:
        source: A file or a URL.
        sinks: Files or URLs.
        options: The user's rate, unit and channel names.
        policy: When a score becomes a command.
        person: Whose gains to use.
        joints: The joint map.
        record: Where to save the samples.
        armed: Whether a robot may move.
        paced: Whether to keep to real time.
        seconds: End after this much signal.
        stall_s: A source that is silent for this long has stalled.
        default_joints: The joints to use where there is no joint map.
        allow_unchecked: Whether to arm a model that is not known to fit the wearer.
        records_all: Whether `record` gets all of the source's channels, or only the model's.
        fits_now: Whether the model has just been refitted to this source's signal.
        start_deg: Where the joints stand.
        flags: The command line, for a log to keep beside it.
    """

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
    stall_s: float = STALL_MS / 1000
    default_joints: Sequence[Joint] = ()
    allow_unchecked: bool = False
    records_all: bool = True
    fits_now: bool = False
    start_deg: Mapping[str, float] = field(default_factory=dict)
    flags: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.armed and not self.paced:
            raise SettingsError(
                "--arm and --no-wait together would drive a robot faster than life. Leave out one of them."
            )


class Session:
    """Any thread or signal handler may set `request` to a reason to end, or `emergency` for a stop that latches.

    With `wants_rest`, the wearer's rest is taken anew. A model that cannot do that only stops until the arm is at rest.

    Args:
        model: The model.
        setup: The source, the sinks and the joints.
        listener: Gets each decision, in the loop's own thread.
    """

    def __init__(self, model: Model, setup: Setup, listener: Callable[[Decision], None] = lambda _: None) -> None:
        self.model, self.setup, self._listener = model, setup, listener
        self.source: Source | None = None
        self.request: str | None = None
        self.emergency = self.wants_rest = False
        self.latest, self.delay_s = Decision(0.0, state="starting"), 0.0
        self.controller: StreamController | None = None
        self.advisor: Advisor | None = None
        self.recorder: Recorder | None = None
        self._step_counts = np.zeros(_TIME_BINS, np.int32)
        self.outlet: Outlet | None = None
        self._recorded: dict[int, str] = {}
        self._skips, self._cost_s, self._signal_s = 0, 0.0, 0.0

    def run(self, on_start: Callable[[], None] = lambda: None) -> dict[str, Any]:
        """Stream until the end, and give a summary. All that can be checked is checked before a sink is opened.

        Args:
            on_start: Called once the sinks are open, before the first sample is read.
        """
        setup, card, encoding = self.setup, self.model.card, self.model.painter.encoding
        joints = read_joint_map(setup.joints, card.classes, card) if setup.joints else list(setup.default_joints)
        outlet = self.outlet = Outlet(setup.sinks, SinkSettings(joints, setup.armed), setup.start_deg, setup.paced)
        wanted = SourceSettings(setup.options, encoding.channels, setup.paced, sensors=encoding.sensors)
        source = self.source = make_source(setup.source, wanted)
        with contextlib.ExitStack() as stack:
            acquisition = stack.enter_context(Acquisition(source, setup.stall_s, setup.paced))
            rows, names = match_channels(source, wanted, strict=setup.armed)
            self.fit = self.model.fit_for(setup.person or source.person)
            check_assistance(self.model, self.fit, joints)
            if setup.armed:
                check_armable(self.fit.verdict, setup.allow_unchecked)
                check_angles(self.fit.verdict, joints, card, "--arm")
            signal = Signal(source.rate_hz, source.unit, source.coarse, source.label)
            self.controller = controller_of(self.model, self.fit, signal, setup.policy)
            self.advisor = Advisor(self.controller, self.fit, encoding, setup.fits_now)
            log.info("Gains: %s.", self.fit.whose)
            self._recorded = dict(enumerate(names) if setup.records_all else zip(rows, encoding.channels, strict=True))
            recorder = self.recorder = _recorder(setup.record, source, self._recorded) if setup.record else None
            if recorder:
                stack.callback(recorder.close)
            outlet.open(stack, provenance(self.model, self.fit, self.controller, source, setup.joints, setup.flags))
            gc.freeze()  # a search for garbage through all that has been imported would hold up a step
            stack.callback(gc.unfreeze)
            reason = "crashed"
            try:
                on_start()
                acquisition.start()
                reason = self._loop(self.controller, acquisition, outlet, rows)
            except KeyboardInterrupt:
                reason = "interrupted"
            except DeviceError:
                reason = "device_error"
                raise
            finally:
                self._end(self.controller, reason)
        outlet.fault()
        if recorder and recorder.failure:
            raise recorder.failure
        return self._summary(reason, outlet.states)

    def _loop(self, controller: StreamController, acquisition: Acquisition, outlet: Outlet, rows: list[int]) -> str:
        while not self.request:
            delivery = acquisition.take()
            if self.emergency and self.latest.state not in ("emergency_stop", SENSORS_MOVED):
                self._post(controller.stop("emergency_stop", latch=True))
            if self.wants_rest:
                self._take_rest(controller)
            sink_fault = outlet.fault()
            if fault := delivery.fault or sink_fault:
                controller.stop(fault)
            if delivery.samples is not None:
                if self.recorder:
                    self.recorder.add(delivery.samples[list(self._recorded)])
                self._step(controller, delivery, rows, acquisition.source.rate_hz, fault)
                self.delay_s = time.perf_counter() - delivery.arrived_at
            if delivery.has_ended or (self.setup.seconds and controller.t >= self.setup.seconds):
                return "ended"
            is_new = self.latest.state not in (fault, "emergency_stop", SENSORS_MOVED)
            is_due = is_new or time.perf_counter() - outlet.posted_at >= HEARTBEAT_S
            if fault and is_due:
                self._post(controller.stop(fault))
        return self.request

    def _take_rest(self, controller: StreamController) -> None:
        self.wants_rest = False
        try:
            controller.take_rest()
        except ModelError as error:
            log.warning("%s", error)
            controller.stop(TAKING_REST)

    def _step(
        self, controller: StreamController, delivery: Delivery, rows: list[int], rate_hz: float, fault: str | None
    ) -> None:
        assert delivery.samples is not None
        samples = delivery.samples[rows]
        span_s = samples.shape[1] / rate_hz
        self._signal_s += span_s
        is_too_slow = self._cost_s * span_s / controller.step_s > max(MAX_STEP_S, span_s / 2)
        is_behind = self.setup.paced and (span_s > MAX_BACKLOG_S or is_too_slow)
        self._skips += is_behind and span_s > 2 * controller.step_s
        began = time.perf_counter()
        for decision in controller.push(samples, newest_only=is_behind):
            sampled_at = delivery.sampled_at - (self._signal_s - decision.t) if self.setup.paced else None
            is_old = sampled_at and decision.state == OK and time.perf_counter() - sampled_at > MAX_LAG_S
            if reason := fault or (LAGGING if is_old else None):
                decision = controller.stop(reason)
            self._post(decision, sampled_at if decision.state == OK else None)
            cost_s, began = time.perf_counter() - began, time.perf_counter()
            self._cost_s += 0.1 * (cost_s - self._cost_s)
            self._step_counts[min(round(cost_s / _TIME_BIN_S), _TIME_BINS - 1)] += 1

    def _post(self, decision: Decision, sampled_at: float | None = None) -> None:
        assert self.outlet is not None
        assert self.controller is not None
        assert self.advisor is not None
        self.latest = self.outlet.post(decision, sampled_at, bool(self.model.card.angle_channels))
        self.advisor.watch(self.latest)
        if (state := self.latest.state) in (SENSORS_MOVED, BAD_JOINTS, DISABLED):
            self.controller.stop(state, latch=state == SENSORS_MOVED)  # that one so that no later stop hides it
        self._listener(self.latest)

    def _end(self, controller: StreamController, reason: str) -> None:
        """The arm may be holding a load, so the last stop is sent again until every torque has fallen to zero."""
        self._post(controller.stop(reason))
        while any((self.latest.torques_nm or {}).values()):
            time.sleep(HEARTBEAT_S)
            self._post(controller.stop(reason))

    def _summary(self, reason: str, states: Mapping[str, int]) -> dict[str, Any]:
        counts = np.cumsum(self._step_counts)
        median_ms, p99_ms = (
            round(1000 * _TIME_BIN_S * int(np.searchsorted(counts, share * counts[-1])), 2) if counts[-1] else None
            for share in (0.5, 0.99)
        )
        return {
            "ended": reason,
            "simulated": bool(self.source and self.source.simulated),
            "seconds": self.latest.t,
            "decisions": sum(states.values()),
            "states": dict(states),
            "skips": self._skips,
            "step_median_ms": median_ms,
            "step_p99_ms": p99_ms,
        }


def _recorder(path: Path, source: Source, by_row: dict[int, str]) -> Recorder:
    names = list(by_row.values())
    recorder = Recorder(path, names, source.rate_hz, [source.unit] * len(names), source.simulated)
    source_names = [(source.source_names or source.names)[row] for row in by_row]
    if source_names != names and not channels_path(path).exists():
        write_channels(path, ((name, "emg", source.unit, own) for name, own in zip(names, source_names, strict=True)))
    return recorder

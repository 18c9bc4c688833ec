"""The way out of a stream: from the controller's decisions, through the joints' law, to every sink."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from emgvision.control.joints.limiter import Limiter
from emgvision.decision import DISABLED, OK, WAITING, Decision
from emgvision.errors import DeviceError, SettingsError
from emgvision.joints import Joint, Pose
from emgvision.live.clock import LAGGING
from emgvision.live.sinks import make_sink
from emgvision.live.sinks.base import SinkSettings
from emgvision.live.sinks.worker import SinkWorker

log = logging.getLogger(__name__)


class Outlet:
    """It checks all that it can when it is made, and opens nothing until `open`.

    Args:
        addresses: Those of the sinks.
        settings: The joints, and whether a robot may move.
        start_deg: Where the joints stand.
        paced: Whether decisions come in real time.

    Attributes:
        limiter: The joints' law, where there are any.
        own_pose: That of an arm which is only drawn.
        states: How many decisions have had each state.
        posted_at: When the last one left, by `time.perf_counter`.
    """

    def __init__(
        self, addresses: Sequence[str], settings: SinkSettings, start_deg: Mapping[str, float], paced: bool
    ) -> None:
        if start_deg and not settings.joints:
            raise SettingsError("--start says where the joints of a map stand. Give that with --joints.")
        self.limiter = Limiter(settings.joints, start_deg) if settings.joints else None
        self._sinks = [make_sink(address, settings) for address in addresses]
        if len({sink.robot for sink in self._sinks if sink.is_robot or sink.measures}) > 1:
            raise SettingsError("One joint map can follow the pose of only one robot. Give --to one of them.")
        self._check_measured(settings.joints, settings.armed, start_deg)
        self._workers: list[SinkWorker] = []
        self._paced, self._by_clock, self._t = paced, False, 0.0
        self.own_pose: Pose | None = None
        self.states: Counter[str] = Counter()
        self.started_s = self.posted_at = 0.0

    def open(self, stack: contextlib.ExitStack, provenance: Mapping[str, object]) -> None:
        """The `stack` closes the sinks."""
        self.started_s, self.posted_at = round(time.time(), 3), time.perf_counter()
        for sink in self._sinks:
            sink.provenance = {**provenance, "started_s": self.started_s}
            self._workers.append(SinkWorker(sink))
            stack.callback(self._workers[-1].close)

    def post(self, decision: Decision, sampled_at: float | None, has_angles: bool) -> Decision:
        """Send a decision, and give it as it was sent. Its age counts from `sampled_at`, its newest sample's time."""
        now = time.perf_counter()
        # With no samples the signal's time stands still, and a torque must fall all the same. A backlog may follow.
        self._by_clock = decision.state != OK and (decision.t == self._t or (self._by_clock and self._paced))
        if self.limiter:
            elapsed_s = now - self.posted_at if self._by_clock else None
            decision = self.limiter.apply(decision, self._pose(), elapsed_s=elapsed_s)
        elif decision.state in (OK, *WAITING) and not self._pose().is_enabled:
            decision = Decision(decision.t, state=DISABLED)
        decision = replace(
            decision, seq=self.states.total(), sent_s=time.time(), started_s=self.started_s, has_angles=has_angles
        )
        self._t, self.posted_at = decision.t, now
        self.states[decision.state] += 1
        for worker in self._workers:
            worker.post(decision, sampled_at if decision.state == OK else None)
        return decision

    def fault(self) -> str | None:
        """The state for a sink that is late, or is being opened again. One that cannot be is an error."""
        down = [worker for worker in self._workers if worker.failure]
        for worker in down:
            if not worker.sink.reopens:
                raise DeviceError(
                    f"{worker.sink.label} has failed ({worker.failure}), so the stream was stopped. Check it, "
                    "and start again."
                )
        were_late = [worker.take_lateness() for worker in self._workers]
        return "sink_lost" if down else LAGGING if any(were_late) and self._paced else None

    def _pose(self) -> Pose:
        """The angles are those of the sink that must measure, if there is one. Any sink's switch is a stop."""
        ordered = sorted(self._sinks, key=lambda sink: not sink.measures)
        poses = [pose for pose in (self.own_pose, *(sink.pose for sink in ordered)) if pose]
        measured = next((pose for pose in poses if pose.positions_deg), Pose(None))
        return replace(measured, is_enabled=all(pose.is_enabled for pose in poses))

    def _check_measured(self, joints: Sequence[Joint], armed: bool, start_deg: Mapping[str, float]) -> None:
        if not self._sinks or any(sink.measures for sink in self._sinks):
            return
        if armed and (assisting := [joint.name for joint in joints if joint.assists]):
            raise SettingsError(
                f"--arm lets {assisting[0]} assist only where its angle is measured, so that its torque can fade. "
                "Send to a listener that answers with it, with ?feedback=1; or to ros2://…?commands=1."
            )
        if resting := [joint for joint in joints if not joint.assists and joint.name not in start_deg]:
            log.warning(
                "The robot must stand at rest: %s. Else give --start, or let it answer with its angles.",
                ", ".join(f"{joint.name} at {joint.rest_deg:g}°" for joint in resting),
            )

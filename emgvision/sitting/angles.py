"""A sitting's joint angles, from its inertial sensors: shown in the sensor check, and saved with the recording."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emgvision.arrays import Array
from emgvision.data.folders import stem_of
from emgvision.data.inertial.request import JointSensors
from emgvision.errors import EmgvisionError
from emgvision.events import Event, only_motions
from emgvision.io import ReadOptions
from emgvision.io.channels.inertial import find_sensor, inertial_sensors
from emgvision.live.recorder import add_columns
from emgvision.logs import quietly
from emgvision.recording import Channel, Recording

if TYPE_CHECKING:
    from emgvision.data.inertial.measuring import Measured

SHOWN_S = 20.0  # long enough to hold a few movements, from which the axes are found
_FIRST_S, _EVERY_S = 4.0, 1.0  # of signal, before the first look and between two
_SHOWN_EVERY = 10  # samples of an angle


class AngleCheck:
    """Shows the angles of the last seconds. They are found as a recording's are, only with no cues to go by.

    Args:
        channels: The source's EMG and inertial channels, with no samples, by their rows.
        label: The source's name.
        worker: Does the work, beside the reading.

    Attributes:
        joints: Those that the user has chosen, with their sensors' full names.
    """

    def __init__(self, channels: Mapping[int, Channel], label: str, worker: Executor) -> None:
        self._channels, self._label, self._worker = channels, label, worker
        self._rate_hz = next(iter(channels.values())).rate_hz
        self.sensors = [one.name for one in inertial_sensors(list(channels.values())) if one.gives_angles]
        self.joints: list[JointSensors] = []
        self._chunks: deque[Array] = deque()
        self._kept = self._new = 0
        self._job: Future[list[dict[str, Any]]] | None = None
        self._shown: list[dict[str, Any]] = []

    def choose(self, joints: Sequence[JointSensors]) -> None:
        """A sensor may be named by its number, or by its muscle."""
        channels = list(self._channels.values())
        named = [tuple(find_sensor(channels, one, self._label).name for one in joint.sensors) for joint in joints]
        self.joints = [replace(joint, sensors=own) for joint, own in zip(joints, named, strict=True)]
        self._job, self._shown, self._new = None, [], self._kept

    def rows(self) -> dict[int, str]:
        """The names of the chosen sensors' channels, by their rows."""
        wanted = {name for joint in self.joints for name in joint.sensors}
        sensors = [one for one in inertial_sensors(list(self._channels.values())) if one.name in wanted]
        return {row: one.name for row, one in self._channels.items() if any(one in own.channels for own in sensors)}

    def push(self, samples: Array) -> None:
        """Take the source's next samples."""
        if self.sensors:
            self._chunks.append(samples)
            self._kept, self._new = self._kept + samples.shape[1], self._new + samples.shape[1]
            while self._kept - self._chunks[0].shape[1] > SHOWN_S * self._rate_hz:
                self._kept -= self._chunks.popleft().shape[1]

    def state(self) -> list[dict[str, Any]]:
        """For each joint, its last `curve_deg` with None where it is not known, and a `note`."""
        if self._job and self._job.done():
            self._shown, self._job = self._job.result(), None
        is_due = self._kept >= _FIRST_S * self._rate_hz and self._new >= _EVERY_S * self._rate_hz
        if self.joints and is_due and not self._job:
            self._job, self._new = self._worker.submit(quietly()(self._look), list(self._chunks), self.joints), 0
        return self._shown

    def _look(self, chunks: Sequence[Array], joints: Sequence[JointSensors]) -> list[dict[str, Any]]:
        from emgvision.data.inertial.measuring import measure_joints  # slow to import

        samples = np.hstack(chunks)
        recording = Recording(
            Path(self._label), tuple(replace(c, samples=samples[row]) for row, c in self._channels.items())
        )
        try:
            measured = measure_joints(recording, joints)
        except EmgvisionError as error:
            return [{"name": joint.channel, "curve_deg": [], "note": str(error)} for joint in joints]
        curves = {one.joint: one.channel.samples[::_SHOWN_EVERY].round(1).tolist() for one in measured.angles}
        fault = " ".join((*measured.problems, *measured.notes)[:1])
        return [
            {
                "name": joint.channel,
                "curve_deg": [None if math.isnan(value) else value for value in curves.get(joint, ())],
                "note": fault or ("" if joint in curves else "Move this joint a few times."),
            }
            for joint in joints
        ]


def save_angles(path: Path, joints: Sequence[JointSensors], events: Sequence[Event]) -> "Measured":
    """Add the joints' angles to the finished recording at `path`, and draw them beside it."""
    from emgvision.data.inertial.measuring import measure_joints  # slow to import
    from emgvision.studies.evaluation.angle_plot import plot_angles

    recording = ReadOptions().read(path)
    measured = measure_joints(recording, joints, labels=only_motions(events))
    if measured.angles:
        add_columns(path, [one.channel for one in measured.angles], recording.emg().rate_hz)
        title = path.name + " (simulated)" * recording.simulated
        plot_angles(measured, events, title, path.with_name(f"{stem_of(path)}_angles.png"))
    return measured

"""Makes a sitting's model: by fitting one, calibrating one, or training one."""

import contextlib
import importlib.util
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from emgvision.arrays import Array
from emgvision.data.labels.tracks import labels_beside
from emgvision.errors import EmgvisionError, ModelError
from emgvision.events import Event
from emgvision.io import ReadOptions
from emgvision.io.source import cues_path
from emgvision.model.card import FITTED
from emgvision.model.files import write_fitted, write_model
from emgvision.model.fitting.person import fitted_card
from emgvision.model.model import Model, calibrated_file, open_model, save_calibrated
from emgvision.model.verdict import Verdict
from emgvision.recording import Recording, channel_key
from emgvision.sitting.folder import recording_of
from emgvision.studies.evaluation.commands import MARGIN_S, seconds_within

TRAINING_MINUTES = 1.5
MOST_EARLIER = 3  # sittings that join today's. Each takes a second or two to read, while the wearer waits.


class LabelledRecording(NamedTuple):
    """A `recording`, or a part of one, and its `events`."""

    recording: Recording
    events: Sequence[Event]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read the recording `path`, with the labels beside it."""
        return cls(recording := ReadOptions().read(path), labels_beside(recording) or ())


@dataclass
class EarlierSittings:
    """The recordings of a folder's last sittings, the newest first. They are read once, when they are first needed."""

    paths: Sequence[Path]

    def like(self, today: Recording) -> list[LabelledRecording]:
        """Those of the same person and sensors, the oldest first."""
        own = today.person, today.emg().names
        return [one for one in reversed(self._read) if (one.recording.person, one.recording.emg().names) == own]

    @cached_property
    def _read(self) -> list[LabelledRecording]:
        found = []
        for path in self.paths:
            with contextlib.suppress(EmgvisionError, OSError):  # then today's recording must do without it
                found.append(LabelledRecording.read(path))
        return found


@dataclass(frozen=True)
class SittingModel:
    """A model for one sitting.

    Attributes:
        opened: The model, open.
        content: Its file.
        examples: What it was fitted to.
        weights: The model that was calibrated, unless it is a fitted one.
    """

    opened: Model
    content: bytes = field(repr=False)
    examples: Sequence[LabelledRecording]
    weights: str | Path | None = None

    @property
    def verdict(self) -> Verdict:
        verdicts = [one.verdict for one in self.opened.calibrations.values()]
        return Verdict.of_all(verdicts) if verdicts else self.opened.card.verdict_for(None)

    @property
    def motions(self) -> tuple[str, ...]:
        """Those that it can command."""
        return self.verdict.motions or self.opened.card.classes

    def refitted(self, more: Sequence[LabelledRecording] = (), leave_out: Sequence[str] = ()) -> "SittingModel":
        """Fit it again, with `more` examples, and without the further motions to `leave_out`."""
        return fit([*self.examples, *more], self.weights, (*self.verdict.left_out, *leave_out))

    def saved(self, path: Path) -> Self:
        """Write it to `path`, and give it as opened from there. Another model of that name is kept beside it."""
        write_model(path, self.content)
        return replace(self, opened=open_model(path))


def fit(
    examples: Sequence[LabelledRecording], weights: str | Path | None = None, leave_out: Sequence[str] = ()
) -> SittingModel:
    """Fit a model to the `examples`, or calibrate the model `weights`, without the motions to `leave_out`.

    Sensors of other names are taken in order.
    """
    recordings, events = zip(*examples, strict=True)
    model = open_model(weights) if weights else None
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "sitting.onnx")
        if model is None or model.card.input == FITTED:
            write_fitted(path, fitted_card(recordings, events, are_cues=True, leave_out=leave_out))
        else:
            wanted, sensors = model.painter.encoding.channels, recordings[-1].emg().names
            if not set(map(channel_key, wanted)) <= set(map(channel_key, sensors)):
                if len(wanted) != len(sensors):
                    raise ModelError(
                        f"{weights} needs {len(wanted)} sensors, and {recordings[-1].path.name} has {len(sensors)}. "
                        "Record with that many, or train a model."
                    )
                model.rename_channels(sensors)
            model.calibrate(recordings, labels=events, leave_out=leave_out)
            save_calibrated(model, path)
        return SittingModel(open_model(path), path.read_bytes(), examples, weights)


def in_use(model: Model, calibration: Sequence[Recording] = ()) -> SittingModel:
    """Take up an open model, which may have been calibrated on the recordings `calibration`."""
    examples = [LabelledRecording(one, events) for one in calibration if (events := labels_beside(one, signed=True))]
    if not calibration and cues_path(recording := recording_of(model.path)).exists() and recording.exists():
        examples = [LabelledRecording.read(recording)]
    is_saveable = len(model.calibrations) == 1 and all(one.has_profile for one in model.calibrations.values())
    content = calibrated_file(model) if is_saveable else model.path.read_bytes()
    return SittingModel(model, content, examples, None if model.card.input == FITTED else model.path)


def commanded_shares(commands: Sequence[Event], events: Sequence[Event]) -> tuple[Array, Array]:
    """The share of each of the `events` in which `commands` has its motion, and that in which it has another."""
    right, wrong = np.zeros((2, len(events)))
    for command in commands:
        own = [one for one in events if one.motion == command.motion]
        is_stray = seconds_within(command, own, MARGIN_S) < command.duration_s
        for row, event in enumerate(events):
            if (is_right := command.motion == event.motion) or is_stray:
                (right if is_right else wrong)[row] += seconds_within(command, [event], 0) / event.duration_s
    return right, wrong


def can_train() -> bool:
    """Whether torch is installed."""
    return importlib.util.find_spec("torch") is not None


def trained(folder: Path) -> Path:
    """Train a model on all recordings in `folder`, in a process of its own, and give its run folder."""
    run = next(run for number in itertools.count(1) if not (run := folder / f"training-{number}").exists())
    flags = ["--data", folder, "--out", run, "--minutes", str(TRAINING_MINUTES)]
    done = subprocess.run(
        [sys.executable, "-m", "emgvision", "train", *map(str, flags)], capture_output=True, check=False
    )
    if done.returncode:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ModelError(f"The training failed. {last_line.removeprefix('Error: ')}")
    return run

"""The public detector."""

import os
from collections.abc import Sequence
from pathlib import Path

from emgvision.events import Event
from emgvision.recording import Recording
from emgvision.runtime.calibration.saving import save_calibrated
from emgvision.runtime.calibration.verdict import Verdict
from emgvision.runtime.loading import open_model


class Detector:
    """Finds motions in recordings.

    Args:
        weights: An ONNX file, a run folder or the name of a shipped model.
        confidence: Events that score under this are left out. The default is 0.4.
        threads: The number of threads that the network may use.
    """

    def __init__(self, weights: str | os.PathLike[str], *, confidence: float | None = None, threads: int = 1) -> None:
        self._engine = open_model(weights, confidence, threads)

    @property
    def classes(self) -> tuple[str, ...]:
        """The motions."""
        return self._engine.card.classes

    def calibrate(self, *recordings: Recording, events: Sequence[Sequence[Event]] | None = None) -> Verdict:
        """Fit to a person and a sitting. It works with no labels, and far better with them.

        Args:
            recordings: That person's recordings of every motion, with rest between.
            events: The labels of each. By default they are those of the tables beside the recordings, if there are any.

        Returns:
            The verdict: `is_good`; its `problems` and `notes`, which are also logged; and whether it `used_labels`.
        """
        return self._engine.calibrate(recordings, labels=True if events is None else events)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibrated model, which then needs no calibration.

        Args:
            path: An .onnx file. An earlier one is kept beside it.
        """
        save_calibrated(self._engine, Path(path))

    def detect(self, recording: Recording, *, person: str | None = None) -> list[Event]:
        """Give the motions, in order. Unknown movements are left out.

        Args:
            recording: It must have the model's channels.
            person: Whose gains to use, in place of the `sub-…` in the file's name.
        """
        return self._engine.analyse(recording, person).events

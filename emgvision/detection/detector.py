"""The public detector."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from emgvision.detection.analysis import analyse
from emgvision.events import Event
from emgvision.model.model import open_model, save_calibrated
from emgvision.model.verdict import Verdict
from emgvision.recording import Recording

log = logging.getLogger(__name__)


class Detector:
    """Finds motions in recordings.

    Args:
        weights: An ONNX file, a run folder or the name of a shipped model.
        confidence: Events that score under this are left out. The default is 0.4.
        threads: The number of threads that the network may use.
    """

    def __init__(self, weights: str | os.PathLike[str], *, confidence: float | None = None, threads: int = 1) -> None:
        self._model = open_model(weights, confidence, threads)

    @property
    def classes(self) -> tuple[str, ...]:
        """The motions."""
        return self._model.card.classes

    def calibrate(
        self, *recordings: Recording, events: Sequence[Sequence[Event]] | None = None, leave_out: Sequence[str] = ()
    ) -> Verdict:
        """Fit to a person and a sitting. It works with no labels, and far better with them.

        Args:
            recordings: That person's recordings of every motion, with rest between.
            events: The labels of each. By default they are those of the tables beside the recordings, if there are any.
            leave_out: Motions to do without, as in `emgvision.calibrate`.

        Returns:
            The verdict: `is_good`; its `problems` and `notes`, which are also logged; and whether it `used_labels`.
        """
        return self._model.calibrate(recordings, labels=True if events is None else events, leave_out=leave_out)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibrated model, which then needs no calibration.

        Args:
            path: An .onnx file. An earlier one is kept beside it.
        """
        save_calibrated(self._model, Path(path))

    def detect(self, recording: Recording, *, person: str | None = None, keep_unknown: bool = False) -> list[Event]:
        """The motions, in order.

        Args:
            recording: It must have the model's channels.
            person: Whose gains to use, in place of the `sub-…` in the file's name.
            keep_unknown: Also give the unknown movements, as their likeliest motions. Otherwise they are only logged.
        """
        analysis = analyse(self._model, recording, person)
        if analysis.unknown and not keep_unknown:
            log.warning(
                "%s has %d unknown movement(s). To get them too, give keep_unknown=True.",
                recording.path,
                len(analysis.unknown),
            )
        return analysis.with_unknown() if keep_unknown else analysis.events

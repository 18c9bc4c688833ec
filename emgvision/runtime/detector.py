"""The public detector."""

import os

from emgvision.events import Event
from emgvision.recording import Recording
from emgvision.runtime.loading import open_model


class Detector:
    """Finds motions in recordings.

    `weights` is an ONNX file, a run folder or the name of a shipped model. Events that score under `confidence`
    are left out.
    """

    def __init__(self, weights: str | os.PathLike[str], *, confidence: float | None = None, threads: int = 1) -> None:
        self._engine = open_model(weights, confidence, threads)

    @property
    def classes(self) -> tuple[str, ...]:
        return self._engine.card.classes

    def calibrate(self, *recordings: Recording) -> None:
        """Fit to a person, from their recordings of every motion. These need no labels."""
        self._engine.calibrate(recordings)

    def detect(self, recording: Recording, *, person: str | None = None) -> list[Event]:
        """The events, in order. `person` stands in for the `sub-…` of the file's name."""
        return self._engine.analyse(recording, person).events

"""The real inputs on which an export is quantised and checked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.data.folders import is_image, training_sources
from emgvision.data.images.files import load_image
from emgvision.data.labels.labelled import with_labels
from emgvision.files import read_json
from emgvision.imaging.trace import columns_at, model_input, tiling_starts
from emgvision.io import ReadOptions
from emgvision.model.card import person_key
from emgvision.model.fit import Fit
from emgvision.model.model import Model
from emgvision.recording import person_of, unit_factor

_MOST_RECORDINGS = 24
_MOST_IMAGES = 160


@dataclass(frozen=True)
class Examples:
    """Recordings or images, and how to read them. There may be none."""

    files: Sequence[Path]
    options: ReadOptions

    @classmethod
    def find(cls, checkpoint: Path, data: Path | None, options: ReadOptions) -> Self:
        """Take an even share of a data folder. Its `test/` is never opened.

        Args:
            checkpoint: The model. Its run's own training folder is the default, if that is still there.
            data: The user's choice of folder.
            options: How to read the user's folder.
        """
        settings = checkpoint.with_name("settings.json")
        if data is None and settings.exists():
            stored = read_json(settings)
            if Path(stored.get("data", "")).is_absolute() and Path(stored["data"]).is_dir():
                data = Path(stored["data"])
                options = ReadOptions.from_settings(stored)
        if data is None:
            return cls([], options)
        files = [file for part in training_sources(data) for file in part]
        most = _MOST_IMAGES if is_image(files[0]) else _MOST_RECORDINGS
        return cls(files[:: -(-len(files) // most)], options)

    @property
    def recordings(self) -> Sequence[Path]:
        return [file for file in self.files if not is_image(file)]

    def of_person(self, person: str | None) -> Self:
        """Keep the recordings of `person`, if there are any."""
        own = [file for file in self.files if person and person_of(file, self.options.pattern) == person_key(person)]
        return type(self)(own or self.files, self.options)

    def labelled(self) -> Self:
        """Leave out recordings with no labels."""
        if not self.recordings:
            return self
        return type(self)([item.path for item in with_labels(self.files, self.options)], self.options)

    def images(self, model: Model, person: str | None) -> Iterator[Array]:
        """uint8 [1, 448, 448, 3] images, as `model` draws them for `person`."""
        for file in self.files:
            if is_image(file):
                yield load_image(file)[0][None]
                continue
            values = model.trace(self.options.read(file), person)[0].values
            starts = tiling_starts(len(values), max(IMAGE_PX // 2, len(values) * len(self.files) // _MOST_IMAGES))
            for window in columns_at(values, np.append(starts, -IMAGE_PX // 2), model.painter):
                yield model.painter.draw(window[None])

    def windows(self, model: Model, fit: Fit, length: int) -> list[Array]:
        """Cut windows of raw samples from the recordings that have the model's rate.

        Args:
            model: The model.
            fit: The gains that the graph holds. The windows are in their unit.
            length: Samples in a window.
        """
        encoding, windows = model.painter.encoding, []
        for file in self.recordings:
            emg = model_input(self.options.read(file), encoding)
            factor = unit_factor(emg.unit, fit.gains.unit)
            if factor and abs(emg.rate_hz / encoding.rate_hz - 1) < 1e-3 and len(emg) >= length:
                starts = np.linspace(0, len(emg) - length, _MOST_IMAGES // 2 // len(self.files) + 1).astype(int)
                windows += [np.float32(factor) * emg.read(start, start + length) for start in starts]
        return windows

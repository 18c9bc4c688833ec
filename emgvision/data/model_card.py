"""A model's card: all that is needed to feed it and to read its output. It is stored inside the model file."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from emgvision.errors import EmgvisionError, ModelError, SettingsError
from emgvision.events import class_index
from emgvision.files import check_version
from emgvision.imaging.settings import BANDS, Encoding
from emgvision.imaging.trace import Gains

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
METADATA_KEY = "emgvision"
UNNAMED = ""  # the person of recordings with no `sub-` in their names


@dataclass(frozen=True)
class Card:
    """`encoding` is None for a model of images that did not come from us.

    `people` has the gains of those it was trained on. `mean_angles_deg` and `max_angles_deg` are of the training
    labels; `ranges_deg` are the user's, for motions whose labels have no angles.
    """

    classes: tuple[str, ...]
    encoding: Encoding | None
    median_gains: Gains | None = None
    people: Mapping[str, Gains] = field(default_factory=dict)
    mean_angles_deg: Mapping[str, float] = field(default_factory=dict)
    max_angles_deg: Mapping[str, float] = field(default_factory=dict)
    ranges_deg: Mapping[str, float] = field(default_factory=dict)
    preset: str = "fast"
    input: str = "image"
    simulated: bool = False
    live_confidence: float = 0.8

    def to_json(self) -> dict[str, Any]:
        encoding = self.encoding
        return {
            "format_version": FORMAT_VERSION,
            "input": self.input,
            "preset": self.preset,
            "simulated": self.simulated,
            "live_confidence": self.live_confidence,
            "classes": list(self.classes),
            "channels": list(encoding.channels) if encoding else [],
            "unit": encoding and encoding.unit,
            "rate_hz": encoding and encoding.rate_hz,
            "encoding": encoding and encoding.to_json(),
            "median_gains": self.median_gains and self.median_gains.values.tolist(),
            "people": {person: gains.values.tolist() for person, gains in self.people.items()},
            "mean_angles_deg": dict(self.mean_angles_deg),
            "max_angles_deg": dict(self.max_angles_deg),
            "ranges_deg": dict(self.ranges_deg),
        }

    @classmethod
    def from_json(cls, stored: str | Mapping[str, Any], source: object) -> Self:
        try:
            values = json.loads(stored) if isinstance(stored, str) else stored
            check_version(values, FORMAT_VERSION, source, ModelError)
            encoding = values["encoding"] and Encoding.from_json(values["encoding"])
            angles = {
                key: {str(motion): float(angle) for motion, angle in values[key].items()}
                for key in ("mean_angles_deg", "max_angles_deg", "ranges_deg")
            }
            return cls(
                classes=tuple(map(str, values["classes"])),
                encoding=encoding,
                median_gains=_gains(values["median_gains"], encoding) if encoding else None,
                people={person: _gains(gains, encoding) for person, gains in values["people"].items()},
                mean_angles_deg=angles["mean_angles_deg"],
                max_angles_deg=angles["max_angles_deg"],
                ranges_deg=angles["ranges_deg"],
                preset=values["preset"],
                input=values["input"],
                simulated=bool(values["simulated"]),
                live_confidence=float(values.get("live_confidence", cls.live_confidence)),
            )
        except ModelError:
            raise
        except (EmgvisionError, KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise ModelError(f"{source} has damaged settings ({error!r}). Train or export it again.") from error

    def signal_encoding(self, source: object) -> Encoding:
        if self.encoding is None:
            raise ModelError(
                f"{source} was trained on images that emgvision did not draw, so it cannot read recordings. "
                "Give it images, or train on recordings."
            )
        return self.encoding

    def gains_of(self, person: str | None) -> tuple[Gains, str]:
        """The gains for a person, and whose they are."""
        key = person_key(person)
        if key in self.people:
            return self.people[key], key or "the training recordings"
        assert self.median_gains is not None
        log.warning(
            "The model has no gains for %s, so it uses the median gains of its training people and may be wrong. %s",
            key or "an unnamed person",
            "Give --calibrate with a recording of this person's motions"
            + (f", or --person with one of: {', '.join(self.people)}." if any(self.people) else "."),
        )
        return self.median_gains, "the median of the training people"


def person_key(person: str | None) -> str:
    """`01`, `sub-01` and `Sub-01` are one person."""
    name = (person or "").strip().casefold()
    return f"sub-{name.removeprefix('sub-')}" if name else UNNAMED


def with_ranges(card: Card, ranges_deg: Mapping[str, float]) -> Card:
    index = class_index(card.classes)
    for motion, angle in ranges_deg.items():
        if motion.casefold() not in index or not 0 < angle <= 360:
            raise SettingsError(
                f'--ranges has "{motion}={angle:g}". Give 0 to 360 degrees for any of: {", ".join(card.classes)}.'
            )
    given = {card.classes[index[motion.casefold()]]: angle for motion, angle in ranges_deg.items()}
    return replace(card, ranges_deg={**card.ranges_deg, **given})


def _gains(values: Any, encoding: Encoding) -> Gains:
    array = np.array(values, np.float64).reshape(len(encoding.channels), BANDS)
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError("gains must be positive")
    return Gains(array, encoding.unit)

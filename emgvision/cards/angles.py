"""What a model stores for its angles: the regression of the peak, the curve's network, and their calibration."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields
from typing import Any, Self

from emgvision.arrays import Array
from emgvision.cards.json_arrays import array_from_json, array_to_json


@dataclass(frozen=True, eq=False)
class PeakModel:
    """A regression of each motion's peak angle, as a share of its usual one, on the muscles' levels.

    Attributes:
        usual_db: [2, classes, channels]: the usual levels of each motion, made alone and made with another.
        usual_deg: [2, classes]: its usual angle in those cases. It is 0 where the labels have no angles.
        weights: [classes, channels]: each channel's share in a motion's overall level.
        slope: [2]: the share of the angle that a decibel of overall level brings, below the usual level and above it.
            All motions have the same.
        slopes: [classes, channels]: what each channel's own level adds to that.
        curve_weights: [classes]: the weight, beside the regression, of how far the curve gets from rest.
    """

    usual_db: Array
    usual_deg: Array
    weights: Array
    slope: Array
    slopes: Array
    curve_weights: Array

    def __post_init__(self) -> None:
        classes, channels = shape = self.weights.shape
        shapes = [part.shape for part in (self.usual_db, self.usual_deg, self.slope, self.slopes, self.curve_weights)]
        if shapes != [(2, classes, channels), (2, classes), (2,), shape, (classes,)]:
            raise ValueError("a regression whose parts don't fit each other")

    def to_json(self) -> dict[str, Any]:
        return {part.name: array_to_json(getattr(self, part.name)) for part in fields(self)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{part.name: array_from_json(stored[part.name]) for part in fields(cls)})


@dataclass(frozen=True, eq=False)
class CurveModel:
    """An LSTM from the decider's features to each joint's angle. Each layer is [inputs + 1, outputs], its bias last.

    Attributes:
        first: From a column's features, or from its levels alone, to the LSTM's input, before a ReLU.
        gates: From that input and the hidden state to the input, forget, cell and output gates.
        last: From the hidden state to degrees.
    """

    first: Array
    gates: Array
    last: Array

    def __post_init__(self) -> None:
        width = self.width
        if self.gates.shape != (2 * width + 1, 4 * width) or self.last.shape[:-1] != (width + 1,):
            raise ValueError("layers that don't fit each other")

    @property
    def width(self) -> int:
        return self.first.shape[1]

    def to_json(self) -> dict[str, Any]:
        return {
            "first": array_to_json(self.first),
            "gates": array_to_json(self.gates, "<f2"),
            "last": array_to_json(self.last),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{part.name: array_from_json(stored[part.name]) for part in fields(cls)})


@dataclass(frozen=True)
class Correction:
    """The line from a motion's estimated angles to the true ones of a calibration.

    Attributes:
        estimated_deg: The mean estimate.
        true_deg: The mean true angle.
        scale: The true degrees for each further degree of the estimate.
    """

    estimated_deg: float = 0.0
    true_deg: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not all(0 <= value < math.inf for value in astuple(self)):
            raise ValueError("an impossible correction of an angle")


@dataclass(frozen=True, eq=False)
class AngleCalibration:
    """How the angles of one person and sitting differ from those of the training.

    Attributes:
        gains: [channels]: factors on the signal, after the person's gains. Those follow the effort of a calibration,
            and these take that back. None leaves the signal as it is.
        peaks: The correction of each motion's peak angle.
        curves: That of the curve, on the side of rest to which each motion takes it.
    """

    gains: Array | None = None
    peaks: Mapping[str, Correction] = field(default_factory=dict)
    curves: Mapping[str, Correction] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {
            "gains": None if self.gains is None else array_to_json(self.gains),
            "peaks": {motion: astuple(one) for motion, one in self.peaks.items()},
            "curves": {motion: astuple(one) for motion, one in self.curves.items()},
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        peaks, curves = (
            {motion: Correction(*map(float, one)) for motion, one in stored[key].items()} for key in ("peaks", "curves")
        )
        return cls(array_from_json(stored["gains"]) if stored["gains"] else None, peaks, curves)

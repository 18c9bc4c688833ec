"""What a model stores for its angles: the regression of the peak, the curve's network, and their calibration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field

from emgvision.arrays import Array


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


@dataclass(frozen=True, eq=False)
class Angles:
    """All that a model knows of angles. A model with none has every part empty.

    Attributes:
        mean_deg: Each motion's mean peak angle in the training labels.
        max_deg: Each motion's largest.
        ranges_deg: The user's ranges, for motions whose labels have no angles.
        spans_deg: The least and the greatest training value of each angle channel, by its name.
        rest_deg: The value of each angle channel at rest. A goniometer's zero may lie anywhere.
        motion_channels: The angle channel that each motion moves, and in which direction, 1 or -1.
        peaks: What gives each motion's peak angle.
        curve: What gives each angle channel's present angle.
        off: By motion, why the curve that its training reached is not to be followed.
    """

    mean_deg: Mapping[str, float] = field(default_factory=dict)
    max_deg: Mapping[str, float] = field(default_factory=dict)
    ranges_deg: Mapping[str, float] = field(default_factory=dict)
    spans_deg: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    rest_deg: Mapping[str, float] = field(default_factory=dict)
    motion_channels: Mapping[str, tuple[str, int]] = field(default_factory=dict)
    peaks: PeakModel | None = None
    curve: CurveModel | None = None
    off: Mapping[str, str] = field(default_factory=dict)

    def are_measured(self, motion: str) -> bool:
        """Whether a peak angle or a curve of `motion` was learned from true angles."""
        return motion in self.mean_deg or motion in self.motion_channels

    def has_peak(self, motion: str) -> bool:
        return motion in self.mean_deg or motion in self.ranges_deg

    def is_from_range(self, motion: str) -> bool:
        """Whether the peak angle of `motion` is estimated from effort, within a range that the user has given."""
        return motion in self.ranges_deg and motion not in self.mean_deg

    def fits(self, classes: int, channels: int, features: int, calibrations: Sequence[AngleCalibration]) -> bool:
        """Whether its parts, and the `calibrations` of them, are for so many classes, channels and features."""
        if self.peaks and self.peaks.weights.shape != (classes, channels):
            return False
        if self.curve and not (self.peaks and len(self.curve.first) - 1 in (channels, features)):
            return False
        return (not self.curve or self.curve.last.shape[1] == len(self.spans_deg)) and all(
            (one.gains is None or one.gains.shape == (channels,)) and one.curves.keys() <= self.motion_channels.keys()
            for one in calibrations
        )

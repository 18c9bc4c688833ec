"""A model's card and its parts: all that is needed to feed it and to read its output. The model's file stores it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from emgvision.arrays import Array
from emgvision.dsp.moments import BANDS, channel_pairs
from emgvision.errors import ModelError, SettingsError
from emgvision.events import Combination, class_index
from emgvision.imaging.settings import Encoding
from emgvision.model.fit import AngleCalibration, Fit
from emgvision.model.verdict import Verdict

log = logging.getLogger(__name__)

EVIDENCE_SIZE = 142  # the numbers that the decider reads of each motion
MAX_LAG_S = 2.0  # that a layer of the decider may look back
# Every decider is the shipped one or has been tuned from it, so every file that holds one carries this.
DECIDER_NOTICE = (
    "This holds emgvision's decider, under the MIT licence. It was trained on public recordings: BioPatRec's, by Max "
    "Ortiz-Catalan, Rickard Branemark and Bo Hakansson (2013), github.com/biopatrec/biopatrec; those of the "
    "contributors to github.com/aljazfrancic/myo-readings-dataset (MIT); and those of Kanoga and others (2020, 2021), "
    "github.com/Suguru55 (Apache-2.0). The BioPatRec project is under the LGPL-3.0, and its data state no licence of "
    "their own. Judge for your own use whether that reaches weights trained on them, and keep this notice with them."
)
FITTED = "fitted"  # the preset and the input of a model that has a profile and the decider, and no boxes
UNNAMED = ""  # the person of recordings with no `sub-` in their names


@dataclass(frozen=True, eq=False)
class DeciderWeights:
    """The decider's layers. Each is [inputs + 1, outputs], with its bias as the last row.

    Attributes:
        lags_s: How far each middle layer looks back.
        first: From a motion's evidence to its hidden values.
        middle: From those, their earlier values and their maximum over all motions, to what is added to them.
        motion: From a motion's hidden values to its logit.
        shared: From their maximum over all motions to the logits of an unknown movement and of rest.
        activation: From a motion's hidden values to the logit that its muscles are among those that work.
    """

    lags_s: tuple[float, ...]
    first: Array
    middle: tuple[Array, ...]
    motion: Array
    shared: Array
    activation: Array

    def __post_init__(self) -> None:
        width = self.first.shape[1]
        shapes = [layer.shape for layer in (*self.middle, self.motion, self.shared, self.activation)]
        fits = shapes == [*[(3 * width + 1, width)] * len(self.lags_s), (width + 1, 1), (width + 1, 2), (width + 1, 1)]
        if not fits or len(self.first) != EVIDENCE_SIZE + 1 or not all(0 < lag_s <= MAX_LAG_S for lag_s in self.lags_s):
            raise ValueError("layers that don't fit each other")

    @property
    def layers(self) -> list[Array]:
        return [self.first, *self.middle, self.motion, self.shared, self.activation]

    @classmethod
    def of_layers(cls, lags_s: Sequence[float], layers: Sequence[Array]) -> Self:
        first, *middle, motion, shared, activation = layers
        return cls(tuple(lags_s), first, tuple(middle), motion, shared, activation)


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


@dataclass(frozen=True, eq=False)
class TrainedMotions:
    """What the box network has been shown. A calibration brings a new sitting to it.

    Attributes:
        combinations: The sets of motions that may come together, the mixed ones too.
        levels: [classes, channels, bands]: each motion's mean level in the image's lanes, in bels. Only `stack` has it.
    """

    combinations: tuple[Combination, ...] = ()
    levels: Array | None = None


@dataclass(frozen=True)
class Card:
    """A model's settings, and all that it knows beside the weights of its boxes.

    Attributes:
        classes: The motions.
        encoding: How it draws a signal. None for a model of images that did not come from us.
        groups: Each motion's group. Motions of one group exclude each other. By default they are all in one.
        preset: The network, or the name of a baseline.
        input: What its graph is fed.
        simulated: Whether it learned from simulated signals.
        live_confidence: The score that a live motion needs, in a model with no decider.
        people: The fit of each person that it was trained on, or of the one that it was calibrated for.
        average: The fit for anybody else. A model of one person has none, and uses that person's.
        decider: As shipped, or as tuned in training.
        angles: What it knows of angles.
        trained: What its boxes have been shown.
        older: The parts that only older cards have, as they were stored. `legacy` reads them.
    """

    classes: tuple[str, ...]
    encoding: Encoding | None
    groups: tuple[int, ...] = ()
    preset: str = "fast"
    input: str = "image"
    simulated: bool = False
    live_confidence: float = 0.8
    people: Mapping[str, Fit] = field(default_factory=dict)
    average: Fit | None = None
    decider: DeciderWeights | None = None
    angles: Angles = field(default_factory=Angles)
    trained: TrainedMotions = field(default_factory=TrainedMotions)
    older: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.groups) != len(self.classes):
            object.__setattr__(self, "groups", (0,) * len(self.classes))

    @property
    def angle_channels(self) -> tuple[str, ...]:
        return tuple(self.angles.spans_deg)

    @property
    def usual_fit(self) -> Fit:
        """The fit for a person whom it does not know. A model with no encoding has none."""
        return self.average or next(iter(self.people.values()))

    @property
    def calibration(self) -> Fit | None:
        """The calibration that it was saved from, if it was."""
        return next((fit for fit in self.people.values() if fit.is_calibration), None)

    def with_angles(self, **changes: Any) -> Self:
        return replace(self, angles=replace(self.angles, **changes))

    def stored_fit(self, person: str | None) -> Fit:
        return self.people.get(person_key(person)) or self.usual_fit

    def fit_for(self, person: str | None) -> Fit:
        """The stored fit, with its verdict for this person. It warns where that is somebody else's."""
        key = person_key(person)
        if self.calibration:
            whose = "the saved calibration"
            if key and any(self.people) and key not in self.people:
                log.warning("The model is calibrated for %s, and is used for %s.", ", ".join(self.people), key)
        elif key in self.people:
            whose = key or "the training recordings"
        else:
            whose = "the median of the training people"
            log.warning(
                "The model has no gains for %s, so it uses the median gains of its training people and may be wrong. "
                "Give --calibrate with a recording of this person's motions%s.",
                key or "an unnamed person",
                f", or --person with one of: {', '.join(self.people)}" * any(self.people),
            )
        return replace(self.stored_fit(person), verdict=self.verdict_for(person), whose=whose)

    def verdict_for(self, person: str | None) -> Verdict:
        """How well the model, as it is stored, is known to fit this person."""
        key = person_key(person)
        if key in self.people:
            return self.people[key].verdict
        if len(self.people) == 1:
            ((owner, fit),) = self.people.items()
            return fit.verdict.for_person(owner, key)
        known = f", or give --person with one of: {', '.join(self.people)}" * any(self.people)
        return Verdict().unchecked(
            f"It was never fitted to {key or 'this wearer'}. Calibrate it on their labelled recordings{known}."
        )

    def described(self, verdict: Verdict) -> dict[str, Any]:
        """What every export says of itself, where it is made for the person with this `verdict`."""
        encoding = self.encoding
        return {
            "classes": list(self.classes),
            "channels": list(encoding.channels) if encoding else [],
            "sensors": list(encoding.sensors or encoding.channels) if encoding else [],
            "verdict": verdict.grade,
            "problems": list(verdict.problems),
            "calibrated_motions": list(verdict.motions or self.classes),
            "rest_angles_deg": dict(self.angles.rest_deg),
            "angles_checked": list(verdict.angles_checked),
            "angles_off": dict(verdict.angles_off),
            **({"notice": DECIDER_NOTICE} if self.decider else {}),
        }

    def signal_encoding(self, source: object) -> Encoding:
        """The encoding. The model `source` is refused if it has none."""
        if self.encoding is None:
            raise ModelError(
                f"{source} was trained on images that emgvision did not draw, so it cannot read recordings. "
                "Give it images, or train on recordings."
            )
        return self.encoding

    def misfit(self) -> str | None:
        """The part, in words, that is lacking, or that is for other sensors or motions than the card's."""
        if self.encoding is None:
            return None
        channels = len(self.encoding.channels)
        features = BANDS * channels + len(channel_pairs(channels))
        fits = list(filter(None, [self.average, *self.people.values()]))
        profiles = [fit.profile for fit in fits if fit.profile]
        labels = set().union(*self.trained.combinations, *(one for own in profiles for one in own.combinations))
        if not (self.average or len(self.people) == 1) or any(len(fit.gains.values) != channels for fit in fits):
            return "a table of gains"
        if (
            (self.input == FITTED and not (self.decider and self.usual_fit.profile))
            or any(len(profile.rest) != features for profile in profiles)
            or not labels <= set(range(len(self.classes)))
        ):
            return "a profile"
        if self.trained.levels is not None and self.trained.levels.shape != (len(self.classes), channels, BANDS):
            return "a table of levels"
        return (
            None
            if self.angles.fits(len(self.classes), channels, features, [fit.angles for fit in fits])
            else "a model of the angles"
        )


def has_no_boxes(source: object, what: str, remedy: str = "Train") -> ModelError:
    """The error for the fitted model `source`, where `what` needs a trained one."""
    return ModelError(
        f"{source} is a fitted model, with no boxes and no angles, and {what} needs a trained one. {remedy} one with "
        "`emgvision train --data DIR --out RUN`."
    )


def person_key(person: str | None) -> str:
    """`01`, `sub-01` and `Sub-01` are one person."""
    name = (person or "").strip().casefold()
    return f"sub-{name.removeprefix('sub-')}" if name else UNNAMED


def with_ranges(card: Card, ranges_deg: Mapping[str, float]) -> Card:
    """Check the user's ranges, and add them to the card."""
    index = class_index(card.classes)
    for motion, angle in ranges_deg.items():
        if motion.casefold() not in index or not 0 < angle <= 360:
            raise SettingsError(
                f'--ranges has "{motion}={angle:g}". Give 0 to 360 degrees for any of: {", ".join(card.classes)}.'
            )
    given = {card.classes[index[motion.casefold()]]: angle for motion, angle in ranges_deg.items()}
    return card.with_angles(ranges_deg={**card.angles.ranges_deg, **given})

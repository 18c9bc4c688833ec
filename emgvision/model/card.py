"""A model's card: all that is needed to feed it and to read its output. It is stored inside the model file."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from emgvision.arrays import Array
from emgvision.dsp.moments import BANDS, channel_pairs
from emgvision.errors import ModelError, SettingsError
from emgvision.events import Combination, class_index
from emgvision.imaging.settings import Encoding
from emgvision.model.angles.parts import Angles
from emgvision.model.decider.profile import DECIDER_NOTICE, DeciderWeights
from emgvision.model.fit import Fit
from emgvision.model.verdict import Verdict

log = logging.getLogger(__name__)

FITTED = "fitted"  # the preset and the input of a model that has a profile and the decider, and no boxes
UNNAMED = ""  # the person of recordings with no `sub-` in their names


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

"""A model's card: all that is needed to feed it and to read its output. It is stored inside the model file."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from emgvision.cards.angles import AngleCalibration, CurveModel, PeakModel
from emgvision.cards.column_head import ColumnModel
from emgvision.cards.decider import DeciderWeights, Profile
from emgvision.cards.verdict import Verdict
from emgvision.dsp.moments import BANDS, channel_pairs
from emgvision.errors import EmgvisionError, ModelError, SettingsError
from emgvision.events import class_index
from emgvision.files import check_version
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import Gains

log = logging.getLogger(__name__)

# 2 may hold groups, angle channels, a column head and profiles; 3 a decider, its sensors, a whole verdict, and
# angles that do not come from the column head.
FORMAT_VERSION = 3
METADATA_KEY = "emgvision"
FITTED = "fitted"  # the preset and the input of a model that has a profile and the decider, and no boxes
_OLDER_KEYS = ("median_profile", "profiles", "angle_lines")
UNNAMED = ""  # the person of recordings with no `sub-` in their names


@dataclass(frozen=True)
class Card:
    """A model's settings, and all that it knows beside the weights of its boxes.

    Attributes:
        classes: The motions.
        encoding: How it draws a signal. None for a model of images that did not come from us.
        median_gains: The gains for anybody whom it does not know.
        people: The gains of those that it was trained on.
        mean_angles_deg: Each motion's mean angle in the training labels.
        max_angles_deg: Each motion's largest.
        ranges_deg: The user's ranges, for motions whose labels have no angles.
        preset: The network, or the name of a baseline.
        input: What its graph is fed.
        simulated: Whether it learned from simulated signals.
        live_confidence: The score that a live motion needs.
        groups: Each motion's group. Motions of one group exclude each other. By default they are all in one.
        angle_ranges_deg: The least and the greatest training value of each angle channel, by its name.
        motion_channels: The angle channel that each motion moves, and in which direction, 1 or -1.
        columns: The column head.
        decider: The decider, as shipped or as tuned in training.
        common_profile: With a decider, the profile for anybody who has none of their own.
        profiles: Those of the people that it was trained on, where there were several.
        older: The parts that only older cards have, as they were stored. `legacy` reads them.
        weakness: Why its training is not to be trusted, if it is not.
        network_weight: In a saved calibration, how far the boxes and the column head know that sitting, from 0 to 1.
        calibration: The verdict on the one person's calibration that it was saved from, if it was.
        rest_angles_deg: The value of each angle channel at rest. A goniometer's zero may lie anywhere.
        peaks: What gives each motion's peak angle in a recording.
        curve: What gives each angle channel's present angle.
        angle_calibration: That of the angles, in a saved calibration.
        angles_off: By motion, why the curve that its training reached is not to be followed.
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
    groups: tuple[int, ...] = ()
    angle_ranges_deg: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    motion_channels: Mapping[str, tuple[str, int]] = field(default_factory=dict)
    columns: ColumnModel | None = None
    decider: DeciderWeights | None = None
    common_profile: Profile | None = None
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    older: Mapping[str, Any] = field(default_factory=dict)
    weakness: str | None = None
    network_weight: float = 1.0
    calibration: Verdict | None = None
    rest_angles_deg: Mapping[str, float] = field(default_factory=dict)
    peaks: PeakModel | None = None
    curve: CurveModel | None = None
    angle_calibration: AngleCalibration = field(default_factory=AngleCalibration)
    angles_off: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.groups) != len(self.classes):
            object.__setattr__(self, "groups", (0,) * len(self.classes))

    @property
    def angle_channels(self) -> tuple[str, ...]:
        return tuple(self.angle_ranges_deg)

    def verdict_for(self, person: str | None) -> Verdict:
        """Say how well the model, as it is stored, is known to fit `person`."""
        key = person_key(person)
        if self.calibration:
            return self.calibration.for_person(next(iter(self.people), None), key)
        if key in self.people or len(self.people) == 1:
            checked = tuple(filter(self.has_measured_angles, self.classes))
            verdict = Verdict(used_labels=True, angles_checked=checked, angles_off=self.angles_off)
            verdict = verdict.for_person(key if key in self.people else next(iter(self.people)), key)
            return verdict.unchecked(self.weakness) if self.weakness else verdict
        known = f", or give --person with one of: {', '.join(self.people)}" * any(self.people)
        return Verdict().unchecked(
            f"It was never fitted to {key or 'this wearer'}. Calibrate it on their labelled recordings{known}."
        )

    def described(self, verdict: Verdict) -> dict[str, Any]:
        """Give what every export says of itself, where it is made for the person with this `verdict`."""
        encoding = self.encoding
        return {
            "classes": list(self.classes),
            "channels": list(encoding.channels) if encoding else [],
            "sensors": list(encoding.sensors or encoding.channels) if encoding else [],
            "verdict": verdict.grade,
            "problems": list(verdict.problems),
            "calibrated_motions": list(verdict.motions or self.classes),
            "rest_angles_deg": dict(self.rest_angles_deg),
            "angles_checked": list(verdict.angles_checked),
            "angles_off": dict(verdict.angles_off),
        }

    def has_measured_angles(self, motion: str) -> bool:
        """Say whether the model has learned a peak angle or a curve of `motion` from true angles."""
        return motion in self.mean_angles_deg or motion in self.motion_channels

    def has_peak(self, motion: str) -> bool:
        """Say whether the model gives a peak angle for `motion`."""
        return motion in self.mean_angles_deg or motion in self.ranges_deg

    def is_stranger(self, person: str | None) -> bool:
        """Say whether the model has nothing but an average of several people to judge `person` by."""
        return not self.calibration and len(self.people) != 1 and person_key(person) not in self.people

    def profile_of(self, person: str | None) -> Profile | None:
        """Give the profile of `person`, or else the common one. Baselines and older models have none."""
        return self.profiles.get(person_key(person), self.common_profile)

    def without_people(self) -> Self:
        """Give it with nobody's own gains or profile."""
        older = {key: stored for key, stored in self.older.items() if key != "profiles"}
        return replace(self, people={}, profiles={}, older=older)

    def to_json(self) -> dict[str, Any]:
        encoding = self.encoding
        return {
            "format_version": FORMAT_VERSION,
            "input": self.input,
            "preset": self.preset,
            "simulated": self.simulated,
            "live_confidence": self.live_confidence,
            **self.described(self.verdict_for(None)),
            "unit": encoding and encoding.unit,
            "rate_hz": encoding and encoding.rate_hz,
            "encoding": encoding and encoding.to_json(),
            "median_gains": self.median_gains and self.median_gains.values.tolist(),
            "people": {person: gains.values.tolist() for person, gains in self.people.items()},
            "mean_angles_deg": dict(self.mean_angles_deg),
            "max_angles_deg": dict(self.max_angles_deg),
            "ranges_deg": dict(self.ranges_deg),
            "groups": list(self.groups),
            "angle_ranges_deg": {name: list(span) for name, span in self.angle_ranges_deg.items()},
            "motion_channels": {motion: list(pair) for motion, pair in self.motion_channels.items()},
            "columns": self.columns and self.columns.to_json(),
            "peaks": self.peaks and self.peaks.to_json(),
            "curve": self.curve and self.curve.to_json(),
            "training_angles_off": dict(self.angles_off),
            "angle_calibration": self.angle_calibration.to_json(),
            "decider": self.decider and self.decider.to_json(),
            "common_profile": self.common_profile and self.common_profile.to_json(),
            "own_profiles": {person: profile.to_json() for person, profile in self.profiles.items()},
            **self.older,
            "weakness": self.weakness,
            "network_weight": self.network_weight,
            "calibration": self._calibration_json(),
        }

    def _calibration_json(self) -> dict[str, Any] | None:
        if not self.calibration or not self.median_gains:
            return None
        gains = self.median_gains
        return {"unit": gains.unit, "order": gains.order and list(gains.order), **self.calibration.to_json()}

    @classmethod
    def from_json(cls, stored: str | Mapping[str, Any], source: object) -> Self:
        """Read and check the card that the file `source` has `stored`."""
        try:
            values = json.loads(stored) if isinstance(stored, str) else stored
            check_version(values, FORMAT_VERSION, source, ModelError)
            encoding = values["encoding"] and Encoding.from_json(values["encoding"])
            angles = {
                key: {str(motion): float(angle) for motion, angle in values[key].items()}
                for key in ("mean_angles_deg", "max_angles_deg", "ranges_deg")
            }
            calibration = values.get("calibration")
            card = cls(
                classes=tuple(map(str, values["classes"])),
                encoding=encoding,
                median_gains=_gains(values["median_gains"], encoding, calibration) if encoding else None,
                people={person: _gains(gains, encoding, calibration) for person, gains in values["people"].items()},
                mean_angles_deg=angles["mean_angles_deg"],
                max_angles_deg=angles["max_angles_deg"],
                ranges_deg=angles["ranges_deg"],
                preset=values["preset"],
                input=values["input"],
                simulated=bool(values["simulated"]),
                live_confidence=float(values.get("live_confidence", cls.live_confidence)),
                groups=tuple(map(int, values.get("groups", ()))),
                angle_ranges_deg={
                    str(name): (float(low), float(high))
                    for name, (low, high) in values.get("angle_ranges_deg", {}).items()
                },
                motion_channels={
                    str(motion): (str(name), int(sign))
                    for motion, (name, sign) in values.get("motion_channels", {}).items()
                },
                columns=values.get("columns") and ColumnModel.from_json(values["columns"]),
                decider=values.get("decider") and DeciderWeights.from_json(values["decider"]),
                common_profile=values.get("common_profile") and Profile.from_json(values["common_profile"]),
                profiles={person: Profile.from_json(one) for person, one in values.get("own_profiles", {}).items()},
                older={key: values[key] for key in _OLDER_KEYS if values.get(key)},
                weakness=values.get("weakness") and str(values["weakness"]),
                network_weight=float(values.get("network_weight", 1)),
                calibration=Verdict.from_json(calibration) if calibration else None,
                rest_angles_deg={str(name): float(at) for name, at in values.get("rest_angles_deg", {}).items()},
                peaks=values.get("peaks") and PeakModel.from_json(values["peaks"]),
                curve=values.get("curve") and CurveModel.from_json(values["curve"]),
                angle_calibration=AngleCalibration.from_json(values["angle_calibration"])
                if values.get("angle_calibration")
                else AngleCalibration(),
                angles_off={str(motion): str(why) for motion, why in values.get("training_angles_off", {}).items()},
            )
            _check_angles(card, source)
            _check_column_head(card, source)
            _check_profiles(card, source)
            return card
        except ModelError:
            raise
        except (
            EmgvisionError,
            KeyError,
            TypeError,
            ValueError,
            AttributeError,
            IndexError,
            OverflowError,
            RecursionError,
        ) as error:
            raise ModelError(f"{source} has damaged settings ({error!r}). Train or export it again.") from error

    def signal_encoding(self, source: object) -> Encoding:
        """Give the encoding, and refuse the model `source` if it has none."""
        if self.encoding is None:
            raise ModelError(
                f"{source} was trained on images that emgvision did not draw, so it cannot read recordings. "
                "Give it images, or train on recordings."
            )
        return self.encoding

    def gains_of(self, person: str | None) -> tuple[Gains, str]:
        """Give the gains for a `person`, and whose they are in words."""
        key = person_key(person)
        if self.calibration and self.median_gains:
            if key and any(self.people) and key not in self.people:
                log.warning("The model is calibrated for %s, and is used for %s.", ", ".join(self.people), key)
            return self.median_gains, "the saved calibration"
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


def has_no_boxes(source: object, what: str, remedy: str = "Train") -> ModelError:
    """Give the error for the fitted model `source`, where `what` needs a trained one, and a `remedy`."""
    return ModelError(
        f"{source} is a fitted model, with no boxes and no angles, and {what} needs a trained one. {remedy} one with "
        "`emgvision train --data DIR --out RUN`."
    )


def person_key(person: str | None) -> str:
    """Give the key of a `person`. `01`, `sub-01` and `Sub-01` are one."""
    name = (person or "").strip().casefold()
    return f"sub-{name.removeprefix('sub-')}" if name else UNNAMED


def with_ranges(card: Card, ranges_deg: Mapping[str, float]) -> Card:
    """Give `card` with the user's `ranges_deg`, after checking them."""
    index = class_index(card.classes)
    for motion, angle in ranges_deg.items():
        if motion.casefold() not in index or not 0 < angle <= 360:
            raise SettingsError(
                f'--ranges has "{motion}={angle:g}". Give 0 to 360 degrees for any of: {", ".join(card.classes)}.'
            )
    given = {card.classes[index[motion.casefold()]]: angle for motion, angle in ranges_deg.items()}
    return replace(card, ranges_deg={**card.ranges_deg, **given})


def _check_column_head(card: Card, source: object) -> None:
    if not card.columns:
        return
    features = len(card.signal_encoding(source).channels) * (BANDS + 1)
    angles = card.columns.angles
    if (
        card.columns.membership.shape[1] != len(card.classes)
        or any(len(layers.weights[0]) != features for layers in (card.columns.motions, angles) if layers)
        or (angles and len(angles.biases[-1]) != len(card.angle_channels) + len(card.classes))
        or (card.angle_channels and not (angles or card.curve))
    ):
        raise ModelError(f"{source} has a column head that does not fit its settings. Train or export it again.")


def _check_profiles(card: Card, source: object) -> None:
    profiles = [*card.profiles.values(), *filter(None, [card.common_profile])]
    if not profiles and card.input != FITTED:
        return
    channels, labels = len(card.signal_encoding(source).channels), set(range(len(card.classes)))
    if not (card.decider and card.common_profile) or not all(
        len(one.rest) == BANDS * channels + len(channel_pairs(channels)) and labels >= set().union(*one.combinations)
        for one in profiles
    ):
        raise ModelError(f"{source} has a profile that does not fit its settings. Calibrate or train it again.")


def _check_angles(card: Card, source: object) -> None:
    if not (card.peaks or card.curve):
        return
    channels, calibration = len(card.signal_encoding(source).channels), card.angle_calibration
    features = BANDS * channels + len(channel_pairs(channels))
    if (
        not card.peaks
        or card.peaks.weights.shape != (len(card.classes), channels)
        or (card.curve and len(card.curve.first) - 1 not in (channels, features))
        or (card.curve and card.curve.last.shape[1] != len(card.angle_channels))
        or (calibration.gains is not None and calibration.gains.shape != (channels,))
        or not calibration.curves.keys() <= card.motion_channels.keys()
    ):
        raise ModelError(
            f"{source} has a model of the angles that does not fit its settings. Calibrate or train it again."
        )


def _gains(values: Any, encoding: Encoding, calibration: Mapping[str, Any] | None) -> Gains:
    array = np.array(values, np.float64).reshape(len(encoding.channels), BANDS)
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError("gains must be positive")
    if not calibration:
        return Gains(array, encoding.unit)
    order = calibration["order"] and tuple(map(int, calibration["order"]))
    if order and sorted(order) != list(range(len(array))):
        raise ValueError("the sensors' order must hold each once")
    return Gains(array, calibration["unit"], order)

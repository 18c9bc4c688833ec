"""Calibrates the angles, and says whether they can be followed.

A person's gains follow the effort of their calibration. The angles must not: a light calibration would make every
later angle too large. So they keep the gains of the training, and only true angles correct them.
"""

from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.levels import usual_rms
from emgvision.dsp.moments import amplified
from emgvision.events import class_index
from emgvision.model.angles import (
    are_compound,
    cubed_powers,
    estimated_curve,
    event_levels_db,
    event_reach_deg,
    levels_db,
    peak_angles_deg,
)
from emgvision.model.card import Card, person_key
from emgvision.model.fit import AngleCalibration, Correction, Fit
from emgvision.model.fitting.known_angles import known_angles, room_deg, usual_and_largest_deg
from emgvision.model.fitting.sitting import Sitting
from emgvision.recording import unit_factor

MOST_EFFORT_DB = 12.0  # from a fifth of the greatest effort to four fifths. A larger change is the amplifier's.
TOLERANCE = (
    0.2  # of a true angle. A larger mean error is put down to a gain, and a larger one after the fit is a fault.
)
MOST_FACTOR = 2.0  # by which a curve may be corrected. Beyond it, the network has not recognised the motion.
_SCATTER_DEG, _SCALE_SPREAD = 3.0, 0.25  # of one movement's error, and of the scale between sittings
_USUAL_SCALE = 0.8  # a part of the differences between one sitting's estimates is noise
_SCALES = (0.3, 2.0)
_SHIFTS_DB = sorted(range(-20, 21), key=abs)
_NAMED_PROBLEMS = 3
_REST_PERCENT = 25  # of the columns. A cued recording rests for over half of its time.


def with_training_gains(card: Card, fit: Fit, person: str | None) -> Fit:
    """Give the `fit` of `person` angles that read the signal as `card` has it stored, if their units convert."""
    stored, angles = card.stored_fit(person).gains, card.stored_fit(person).angles
    if (factor := unit_factor(fit.gains.unit, stored.unit)) is None:
        return fit
    gains = usual_rms(fit.gains.values) / usual_rms(stored.values * factor)
    angles = angles if _is_known(card, person) else AngleCalibration(angles.gains)
    return replace(fit, angles=replace(angles, gains=gains * (1 if angles.gains is None else angles.gains)))


def _is_known(card: Card, person: str | None) -> bool:
    key = person_key(person)
    return key in card.people or (len(card.people) == 1 and not (key and any(card.people)))


def fit_correction(estimated_deg: Array, true_deg: Array) -> Correction:
    """Fit the line from `estimated_deg` to `true_deg`. The scale leaves the usual one as far as their sizes differ.

    From one movement, only the offset is fitted.
    """
    spread, prior = estimated_deg - estimated_deg.mean(), (_SCATTER_DEG / _SCALE_SPREAD) ** 2
    scale = np.clip((spread @ true_deg + prior * _USUAL_SCALE) / (spread @ spread + prior), *_SCALES)
    return Correction(
        max(0.0, float(estimated_deg.mean())), float(true_deg.mean()), float(scale) if len(spread) > 1 else 1.0
    )


class AngleSitting:
    """A labelled sitting, as the angles read it. Its `fit` comes from `with_training_gains`."""

    def __init__(self, sitting: Sitting, fit: Fit) -> None:
        card, recordings, labels = sitting.card, sitting.recordings, sitting.labels
        assert card.angles.peaks is not None
        index = class_index(card.classes)
        self._card, self._model, self._fit, self._person = card, card.angles.peaks, fit, recordings[0].person
        self._moments = [fit.angle_moments(own) for own in sitting.moments]
        self._events = [
            [replace(e, motion=card.classes[index[e.motion.casefold()]]) for e in own if e.motion.casefold() in index]
            for own in labels
        ]
        self._labels = np.array([index[event.motion.casefold()] for own in self._events for event in own])
        self._is_compound = np.concatenate([are_compound(own) for own in self._events])
        self._levels_db = np.vstack(list(map(event_levels_db, self._moments, self._events)))
        known = [one for pair in zip(recordings, self._events, strict=True) for one in known_angles(*pair, card)]
        self._true_deg = np.array([one.peak_deg for one in known])
        self._notes = [one.problem for one in known if one.problem]
        if (more := len(self._notes) - _NAMED_PROBLEMS) > 0:
            self._notes[_NAMED_PROBLEMS:] = [f"Nor are {more} more angle(s)."]

    def fitted(self) -> Fit:
        """The fit, with the calibration of its angles and the verdict on them."""
        card, before = self._card, self._fit.angles
        gains_db, effort_db = self._gains_db()
        is_kept = not gains_db.any()  # an earlier calibration holds only at its own gains
        peaks, curves = dict(before.peaks if is_kept else {}), dict(before.curves if is_kept else {})
        excursions, at_usual_effort = self._reach_deg(gains_db), self._reach_deg(gains_db - effort_db)
        estimates, checked, off = self._peaks_deg(gains_db, excursions), [], {}
        for label in np.unique(self._labels).tolist():
            motion, own = card.classes[label], self._labels == label
            known, has_curve = own & np.isfinite(self._true_deg), np.isfinite(excursions)
            if known.any():
                checked.append(motion)
                if motion in card.angles.mean_deg:
                    peaks[motion] = fit_correction(estimates[known], self._true_deg[known])
            if (rows := known & has_curve).any():
                curves[motion] = fit_correction(excursions[rows], self._true_deg[rows])
                if reason := _why_off(curves[motion], excursions[rows], self._true_deg[rows]):
                    off[motion] = reason
                    del curves[motion]
            elif (rows := own & has_curve).any():
                reached_deg, usual_deg = np.median(at_usual_effort[rows]), usual_and_largest_deg(card, motion)[0]
                if reached_deg < usual_deg / MOST_FACTOR:
                    off[motion] = (
                        f"its muscles work in another pattern, and at the usual effort it reaches {reached_deg:.0f}° "
                        f"in place of {usual_deg:.0f}°"
                    )
        off = {motion: why for motion, why in card.angles.off.items() if motion not in checked} | off
        notes = [
            *self._notes,
            *(
                f"The angle of {motion} is off: {why}. Check the sensors, or train again."
                for motion, why in off.items()
            ),
        ]
        verdict = self._fit.verdict
        verdict = replace(verdict, notes=(*verdict.notes, *notes), angles_checked=tuple(checked), angles_off=off)
        gains = 10 ** (gains_db / 20) * (1 if before.gains is None else before.gains)
        return replace(self._fit, verdict=verdict, angles=AngleCalibration(gains, peaks, curves))

    def _gains_db(self) -> tuple[Array, float]:
        """What to add to each channel's level, and by how much the movements are then stronger than in training."""
        usual_db = self._model.usual_db[self._is_compound.astype(int), self._labels]
        deviations = np.nan_to_num(self._levels_db - usual_db)
        weights = self._model.weights[self._labels]
        effort_db, gains_db = float((deviations * weights).sum(axis=1).mean()), np.zeros(deviations.shape[1])
        shift_db = -effort_db if abs(effort_db) > MOST_EFFORT_DB else 0.0
        if not _is_known(self._card, self._person):  # their sensors' balance is their own, whatever their effort
            usual_effort = deviations - effort_db if shift_db else np.nan_to_num(self._lifted_db(-effort_db) - usual_db)
            gains_db = -(usual_effort * weights).sum(axis=0) / weights.sum(axis=0)
            gains_db -= (weights @ gains_db).mean()
        known = np.isfinite(self._true_deg) & (self._model.usual_deg[0, self._labels] > 0)
        if known.any():
            errors = [
                abs(np.mean(self._peaks_deg(gains_db + shift_db + more)[known] / self._true_deg[known]) - 1)
                for more in _SHIFTS_DB
            ]
            shift_db += _SHIFTS_DB[int(np.argmin(errors))] if errors[0] > TOLERANCE >= min(errors) else 0
        elif shift_db:
            self._notes.append(
                f"The signal is {effort_db:+.0f} dB from the training's, which no effort explains. So its movements "
                "are taken to be of the usual size. To measure that, record with --angles."
            )
        return gains_db + shift_db, effort_db + shift_db

    def _lifted_db(self, effort_db: float) -> Array:
        """The movements' levels with `effort_db` more. A muscle that rests in them stays where it is."""
        levels = np.nan_to_num(levels_db(cubed_powers(np.vstack(self._moments))), nan=np.inf)
        rest_db = np.minimum(np.percentile(levels, _REST_PERCENT, axis=0, method="lower"), self._levels_db)
        rest, power = 10 ** (rest_db / 10), 10 ** (self._levels_db / 10)
        return 10 * np.log10(rest + (power - rest) * 10 ** (effort_db / 10))

    def _peaks_deg(self, gains_db: Array, reach_deg: Array | None = None) -> Array:
        """With no `reach_deg`, by the regression alone."""
        reach_deg = np.full(len(self._labels), np.nan) if reach_deg is None else reach_deg
        levels, is_compound = self._levels_db + gains_db, self._is_compound[:, None]
        return peak_angles_deg(levels, reach_deg[:, None], self._labels, is_compound, self._card, {})[:, 0]

    def _reach_deg(self, gains_db: Array) -> Array:
        """How far the curve gets from rest in each movement. NaN for a motion that only brings a joint back."""
        card, gains = self._card, 10 ** (gains_db / 20)
        curves = [estimated_curve(amplified(own, gains), card) if card.angles.curve else None for own in self._moments]
        found = np.concatenate([event_reach_deg(*pair, card) for pair in zip(curves, self._events, strict=True)])
        leaves_rest = [
            motion in card.angles.motion_channels
            and room_deg(card, motion) > usual_and_largest_deg(card, motion)[0] / MOST_FACTOR
            for motion in card.classes
        ]
        return np.where(np.array(leaves_rest)[self._labels], found, np.nan)


def _why_off(line: Correction, estimated_deg: Array, true_deg: Array) -> str | None:
    if not line.true_deg / MOST_FACTOR <= line.estimated_deg <= line.true_deg * MOST_FACTOR:
        return f"the model gives {estimated_deg.mean():.0f}° for a true {line.true_deg:.0f}°"
    error_deg = np.abs(line.true_deg + line.scale * (estimated_deg - line.estimated_deg) - true_deg).mean()
    if error_deg > max(TOLERANCE * line.true_deg, 2 * _SCATTER_DEG):
        return f"even calibrated, it errs by {error_deg:.0f}° in movements of {line.true_deg:.0f}°"
    return None

"""Cards 1 to 4, as today's card. The column head, and what belongs to it, stay in `older` as they were stored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from emgvision.data.excursion import NEUTRAL_DEG
from emgvision.dsp.moments import BANDS
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import Gains
from emgvision.legacy.models.deciders import upgraded_decider
from emgvision.legacy.models.fit import Card2Fit
from emgvision.legacy.models.head import angle_limits_deg, head_of
from emgvision.legacy.models.head_network import PER_CHANNEL, delayed, levels_of, run_layers
from emgvision.model.card import Angles, Card, CurveModel, PeakModel, TrainedMotions
from emgvision.model.files import part_json, read_part, triangular, unpacked
from emgvision.model.fit import AngleCalibration, Correction, Fit, Profile
from emgvision.model.verdict import POOR, Verdict, failing_motions

TRUSTED_WEIGHT = 0.25  # the `network_weight` from which those releases believed the networks
_FIRST_WITH_PARTS = 4
_PROFILE_ARRAYS = ("rest", "centroids", "others", "pauses", "whitening", "statistics")
Stored = Mapping[str, Any]


def older_card(stored: Stored) -> Card:
    """Read a card of those versions, or one of today's that was made from such a card."""
    is_upgraded = stored["format_version"] >= _FIRST_WITH_PARTS
    if stored["format_version"] == _FIRST_WITH_PARTS and stored["decider"]:
        stored = {**stored, "decider": part_json(upgraded_decider(stored["decider"]))}
    card = read_part(stored, Card) if is_upgraded else _upgraded(stored)
    people = {person: _of_its_kind(fit) for person, fit in card.people.items()}
    card = replace(card, people=people, average=card.average and _of_its_kind(card.average))
    if card.older:
        _check_head(card)
    return card if is_upgraded else _with_what_follows(card)


def _upgraded(stored: Stored) -> Card:
    angles = Angles(
        read_part(stored["mean_angles_deg"], dict[str, float]),
        read_part(stored["max_angles_deg"], dict[str, float]),
        read_part(stored["ranges_deg"], dict[str, float]),
        read_part(stored.get("angle_ranges_deg", {}), dict[str, tuple[float, float]]),
        read_part(stored.get("rest_angles_deg", {}), dict[str, float]),
        read_part(stored.get("motion_channels", {}), dict[str, tuple[str, int]]),
        read_part(stored["peaks"], PeakModel) if stored.get("peaks") else None,
        read_part(stored["curve"], CurveModel) if stored.get("curve") else None,
        read_part(stored.get("training_angles_off", {}), dict[str, str]),
    )
    kept = ("classes", "encoding", "groups", "preset", "input", "simulated", "live_confidence")
    card = replace(read_part({key: stored[key] for key in kept if key in stored}, Card), angles=angles)
    if decider := stored.get("decider"):
        card = replace(card, decider=upgraded_decider(decider))
    if stored.get("columns"):
        card = replace(card, older={"columns": stored["columns"], "angle_lines": stored.get("angle_lines", {})})
    if not card.encoding:
        return card
    people = {person: _fit(stored, card, card.encoding, person) for person in stored["people"]}
    return replace(card, people=people, average=None if len(people) == 1 else _fit(stored, card, card.encoding, None))


def _fit(stored: Stored, card: Card, encoding: Encoding, person: str | None) -> Fit:
    """That of a `person` of the card's, or the average one."""
    saved, weight = stored.get("calibration"), float(stored.get("network_weight", 1))
    values = np.array(stored["median_gains"] if person is None or saved else stored["people"][person], np.float64)
    order = saved["order"] and tuple(map(int, saved["order"])) if saved else None
    gains = Gains(values.reshape(-1, BANDS), saved["unit"] if saved else encoding.unit, order)
    older = {"network_weight": weight} if card.older else {}
    profile = stored.get("own_profiles", {}).get(person, stored.get("common_profile"))
    if card.older and not profile:
        older["profile"] = stored.get("profiles", {}).get(person, stored["median_profile"])
    fit = Fit(gains, profile and _profile(profile), boxes_know=weight >= TRUSTED_WEIGHT, older=older)
    if saved:
        angles = _angle_calibration(stored["angle_calibration"]) if stored.get("angle_calibration") else fit.angles
        return replace(fit, profile_from="sitting", verdict=_verdict(saved), angles=angles, is_calibration=True)
    if person is None:
        return fit
    checked = tuple(filter(card.angles.are_measured, card.classes))
    verdict = Verdict(used_labels=True, angles_checked=checked, angles_off=card.angles.off)
    weakness = stored.get("weakness")
    return replace(fit, profile_from="training", verdict=verdict.unchecked(str(weakness)) if weakness else verdict)


def _profile(stored: Stored) -> Profile:
    arrays = {name: unpacked(stored[name]) for name in _PROFILE_ARRAYS}
    arrays["whitening"] = triangular(arrays["whitening"], len(arrays["rest"]))
    return Profile(read_part(stored["combinations"], tuple[tuple[int, ...], ...]), **arrays)


def _angle_calibration(stored: Stored) -> AngleCalibration:
    peaks, curves = (
        {motion: Correction(*map(float, one)) for motion, one in stored[key].items()} for key in ("peaks", "curves")
    )
    return AngleCalibration(unpacked(stored["gains"]) if stored["gains"] else None, peaks, curves)


def _verdict(stored: Stored) -> Verdict:
    if "verdict" not in stored:  # card 2
        return Verdict(tuple(map(str, stored["problems"]))).unchecked(
            "It was saved by a release that stored neither its sensors nor whether it had labels. Calibrate again."
        )
    verdict = read_part({**stored, "grade": stored["verdict"]}, Verdict)
    if verdict.grade != POOR and (failing := failing_motions(verdict.forecast)):  # it was judged by the mean
        return replace(verdict, problems=(*failing, *verdict.problems), grade=POOR)
    return verdict


def _of_its_kind(fit: Fit) -> Fit:
    return Card2Fit(**vars(fit)) if "profile" in fit.older else fit


def _check_head(card: Card) -> None:
    head, features = head_of(card), len(card.signal_encoding("The model").channels) * PER_CHANNEL
    fits = [fit for fit in (card.average, *card.people.values()) if isinstance(fit, Card2Fit)]
    if (
        head.membership.shape[1] != len(card.classes)
        or any(len(layers.weights[0]) != features for layers in (head.motions, head.angles) if layers)
        or (head.angles and len(head.angles.biases[-1]) != len(card.angle_channels) + len(card.classes))
        or (card.angle_channels and not (head.angles or card.angles.curve))
        or any(fit.own_profile.centres.shape != (len(head.combinations), features) for fit in fits)
    ):
        raise ValueError("a column head that does not fit its settings")
    for line in card.older["angle_lines"].values():
        np.array(line, float)


def _with_what_follows(card: Card) -> Card:
    """Work out what the card does not store: its motions' levels, and its angles at rest."""
    spans = card.angles.spans_deg.items()
    # As for a baseline: a channel that swings to both sides of zero was zeroed at rest.
    rest_deg = {name: 0.0 for name, (low, high) in spans if low < -NEUTRAL_DEG and high > NEUTRAL_DEG}
    if card.older:
        head, fit = head_of(card), card.usual_fit
        centroids = head.centroids
        if isinstance(fit, Card2Fit):
            centroids = fit.own_profile.centres[: len(card.classes)] if centroids is None else centroids
            if head.angles:
                resting = np.tile(fit.own_profile.rest, (1 + sum(head.angles.lags), 1))
                degrees = run_layers(head.angles, resting, delayed)[-1].clip(*angle_limits_deg(card))
                rest_deg = dict(zip(card.angle_channels, degrees.tolist(), strict=False))
        levels = None if centroids is None else levels_of(centroids)
        card = replace(card, trained=TrainedMotions(head.combinations, levels))
    return card.with_angles(rest_deg=card.angles.rest_deg or rest_deg)

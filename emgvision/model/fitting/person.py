"""Fits one person, to a new model or to one that is there.

`fit_person` is the one fit of `calibrate`, `--calibrate`, `train`, `record` and Refit. A new model is that fit and the
shipped decider, for any sensors and motions, with no training.
"""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from emgvision.data.labels.labelled import (
    Labelled,
    calibration_labels,
    calibration_recordings,
    given_events,
    in_memory,
    only_reviewed,
    say_understood,
)
from emgvision.data.planning import common_channels, plan_encoding
from emgvision.errors import DataError
from emgvision.events import Event, find_groups, motion_classes, only_motions
from emgvision.imaging.gains import is_faint, measured, only_rest, with_fitted_scale
from emgvision.imaging.trace import Gains, painter_for, trace_of
from emgvision.io import ReadOptions
from emgvision.model.boxes.network import Network
from emgvision.model.boxes.scanning import box_events
from emgvision.model.card import FITTED, Angles, Card, person_key
from emgvision.model.decider.network import decider_of, shipped_decider
from emgvision.model.files import check_model_path, write_fitted
from emgvision.model.fit import AngleCalibration, Fit
from emgvision.model.fitting.alignment import aligned, named_by_boxes
from emgvision.model.fitting.angles import AngleSitting, with_training_gains
from emgvision.model.fitting.judging import judge
from emgvision.model.fitting.profile import fit_profile
from emgvision.model.fitting.sitting import Sitting, ages_of
from emgvision.model.verdict import Verdict, log_verdict
from emgvision.recording import Recording

log = logging.getLogger(__name__)

WINDOW_S = 5.3  # of its pictures. At any rate, two ticks are then just under the longest step.
MAX_MOTIONS = 64
_WHAT_TO_RECORD = (
    "Record each motion at least twice, for about 3 s, with rest between: `emgvision record --source SOURCE --out DIR "
    "--motions A,B` cues and labels them. Recordings that you have are labelled with `emgvision label`."
)
Source = str | os.PathLike[str] | Recording
WITHOUT_LABELS = (
    "It used no labels, so nothing shows that its motions are the right ones. Calibrate on labelled recordings, as "
    "`emgvision record` makes them."
)


def calibrate(
    source: Source | Sequence[Source],
    out: str | os.PathLike[str],
    *,
    events: Sequence[Sequence[Event]] | None = None,
    leave_out: Sequence[str] = (),
) -> Verdict:
    """Fit a model to one person's labelled recordings, and write it. It takes seconds, and needs no torch.

    Args:
        source: A folder, a file or a recording, or several. They hold each motion at least twice, with rest between.
            Of several sittings, the newest is taken as the one that is worn, and the others add to it.
        out: The .onnx file to write. An earlier one is kept beside it.
        events: The labels of each recording. By default they are those of the tables beside the recordings.
        leave_out: Motions to do without, such as those of a poor verdict's `to_leave_out`. They are never commanded.

    Returns:
        The verdict: `is_good`; its `problems` and `notes`, which are also logged; and a `forecast` for each motion.
    """
    check_model_path(path := Path(out))
    sources = [source] if isinstance(source, str | os.PathLike | Recording) else source
    recordings = [
        recording
        for one in sources
        for recording in ([one] if isinstance(one, Recording) else calibration_recordings(Path(one), ReadOptions()))
    ]
    card = fitted_card(recordings, events, leave_out=leave_out)
    write_fitted(path, card)
    return card.verdict_for(None)


def fitted_card(
    recordings: Sequence[Recording],
    events: Sequence[Sequence[Event]] | None = None,
    *,
    are_cues: bool = False,
    leave_out: Sequence[str] = (),
) -> Card:
    """Fit one person's `recordings`, by their `events` or else by the tables beside them. Log the verdict.

    Where the labels `are_cues`, motions that look alike give a poor verdict, and no doubt about their names.
    The motions to `leave_out` are never commanded.
    """
    items = _labelled(recordings, events)
    where = f"{items[0].path}" + f" (with {len(items) - 1} more)" * (len(items) > 1)
    if len(people := sorted({one.person for one in recordings if one.person})) > 1:
        raise DataError(
            f"{where} holds several people ({', '.join(people)}). A fitted model is one person's: give --source "
            "their recordings alone."
        )
    classes = motion_classes(event.motion for item in items for event in item.events)
    if len(classes) > MAX_MOTIONS:
        raise DataError(
            f"The labels of {where} name {len(classes)} motions, and the limit is {MAX_MOTIONS}. Check them."
        )
    ages = ages_of([item.path for item in items], [item.events for item in items], items[0].pattern)
    say_understood(items)
    worn = [item for item, age in zip(items, ages, strict=True) if not age]
    encoding = plan_encoding(worn, "stack", common_channels(worn), WINDOW_S)
    labelled, labels = [item.read() for item in items], [(*item.events, *item.others) for item in items]
    groups, simulated = find_groups((item.events for item in items), classes), any(one.simulated for one in labelled)
    sitting = Sitting.of(as_fitted(Card(classes, encoding, groups, simulated=simulated)), labelled, labels, leave_out)
    newest = zip(sitting.newest.traces, sitting.newest.labels, strict=True)
    encoding = with_fitted_scale(encoding, [(trace.values, only_motions(own)) for trace, own in newest], classes)
    if reason := sitting.why_unusable(are_cues):
        raise DataError(f"The labels of {where} cannot be used, since {reason}. {_WHAT_TO_RECORD}")
    fit = fit_person(sitting)
    log_verdict(fit.verdict, items[0].path)
    return replace(sitting.card, encoding=encoding, people={person_key("".join(people)): fit})


def as_fitted(card: Card) -> Card:
    """The card of a model with these motions, sensors and people, that has the shipped decider and nothing trained."""
    return replace(card, preset=FITTED, input=FITTED, decider=shipped_decider(), angles=Angles())


def _labelled(recordings: Sequence[Recording], events: Sequence[Sequence[Event]] | None) -> list[Labelled]:
    if not recordings:
        raise DataError(f"There is no recording to fit. {_WHAT_TO_RECORD}")
    labels = calibration_labels(recordings) if events is None else given_events(events, recordings)
    items = [in_memory(one, own) for one, own in zip(recordings, labels, strict=True)]
    if not any(item.events for item in items):
        raise DataError(
            f"{recordings[0].path} has no labelled motions, and with no --weights they are all that a model is made "
            f"from. {_WHAT_TO_RECORD}"
        )
    return only_reviewed(items)


def fit_person(sitting: Sitting, boxes: Network | None = None) -> Fit:
    """Fit the profile of a labelled sitting, and judge it. A trained model's boxes and angles are brought to it too."""
    boxes_know = False
    if boxes:
        gains, boxes_know = aligned(sitting.newest, boxes)
        sitting = sitting.at(gains)
    card, profile = sitting.card, fit_profile(sitting.with_mixed())
    channels = card.signal_encoding("The model").channels
    verdict = judge(sitting.clips, profile, card.classes, channels, decider_of(card), sitting.left_out)
    verdict = replace(verdict, earlier=sitting.earlier_names).with_notes(*sitting.history_notes())
    if foreign := sitting.foreign_motions:
        verdict = verdict.with_notes(
            f"The model does not have {', '.join(foreign)}, so they count as movements to ignore. With no "
            "--weights, `emgvision calibrate` makes a model that has them all."
        )
    fit = Fit(sitting.gains, profile, "sitting", verdict, is_calibration=True, boxes_know=boxes_know)
    if not (card.angles.peaks and sitting.recordings):
        return fit
    return AngleSitting(sitting.newest, with_training_gains(card, fit, sitting.recordings[0].person)).fitted()


def calibrated(
    card: Card,
    boxes: Network | None,
    recordings: Sequence[Recording],
    labels: Sequence[Sequence[Event] | None],
    before: Fit | None,
    leave_out: Sequence[str] = (),
) -> Fit:
    """Fit a model to one person's recordings: by their labels, or else by the boxes' names, or else the gains alone.

    Args:
        card: The model.
        boxes: Its box network, if it has one.
        recordings: Recordings of every motion.
        labels: The events of each, or None.
        before: The calibration that this person has been using.
        leave_out: Motions whose labelled repetitions are not used, and that are never commanded.
    """
    encoding, notes = card.signal_encoding("The model"), []
    if any(only_motions(own) for own in labels if own):
        labelled = [recording for recording, own in zip(recordings, labels, strict=True) if own is not None]
        events = [own for own in labels if own is not None]
        sitting = Sitting.of(card, labelled, events, leave_out)
        if not (reason := sitting.why_unusable()):
            return _with_order_noted(fit_person(sitting, boxes), encoding.channels)
        notes.append(f"Its labels are not used, since {reason}. Check them with `emgvision label`.")
    fit = _with_order_noted(_without_labels(card, boxes, recordings, before), encoding.channels)
    verdict = replace(fit.verdict, angles_off=before.verdict.angles_off if before else card.angles.off)
    known = before or card.stored_fit(recordings[0].person)
    fit = replace(fit, verdict=verdict.with_notes(*notes).no_better_than(known.verdict))
    return with_training_gains(card, fit, recordings[0].person) if card.angles.peaks else fit


def _without_labels(card: Card, boxes: Network | None, recordings: Sequence[Recording], before: Fit | None) -> Fit:
    """The boxes name the movements, and the profile is fitted to those names. They prove nothing."""
    earlier = before or card.usual_fit
    gains, traces = measured(recordings, card.signal_encoding("The model"), card.usual_fit.gains)
    sitting = Sitting(card, gains, traces, [()] * len(traces), recordings, earlier.verdict.left_out)
    if order := earlier.gains.order:  # nothing shows that the sensors lie otherwise than before
        sitting = sitting.at(Gains(gains.values[list(order)], gains.unit, order))
    verdict = Verdict(motions=before.verdict.motions if before else None).unchecked(WITHOUT_LABELS)
    fit = replace(earlier, gains=sitting.gains, verdict=verdict, angles=AngleCalibration(), is_calibration=True)
    if not boxes:
        return fit
    _refuse_fidgets(sitting, boxes)
    # Motions that may come together need not come equally often; and boxes that are lost can name none.
    if len(set(card.groups)) > 1 or not earlier.boxes_know:
        return fit
    knows_arm = (before or card.stored_fit(recordings[0].person)).profile_from != "others"
    if (named := named_by_boxes(sitting, boxes, knows_arm)) and named.sitting.has_motions:
        profile = fit_profile(named.sitting.with_mixed())
        verdict = replace(verdict, motions=profile.motions(card.classes))
        return Fit(named.sitting.gains, profile, "sitting", verdict, is_calibration=True, boxes_know=named.boxes_know)
    problem = (
        "It does not seem to hold every motion about equally often, so its gains may be off. Label it, or record "
        f"each of: {', '.join(card.classes)}."
    )
    return replace(fit, verdict=Verdict((problem,)))


def _refuse_fidgets(sitting: Sitting, boxes: Network) -> None:
    """Slight movements can stand well out of rest. But they are faint, and at the usual gains none is a motion."""
    card, recordings = sitting.card, sitting.recordings
    painter, usual = painter_for(card.signal_encoding("The model")), card.stored_fit(recordings[0].person).gains
    if is_faint(sitting.gains, usual):
        for trace in (trace_of(recording, painter.encoding, usual) for recording in recordings):
            if box_events(trace, painter, boxes):
                return
        raise only_rest(recordings[0].path)


def _with_order_noted(fit: Fit, channels: Sequence[str]) -> Fit:
    if not fit.gains.order:
        return fit
    order = ", ".join(channels[channel] for channel in fit.gains.order)
    note = f"The sensors lie otherwise than in training, and are read in the order {order}."
    return replace(fit, verdict=fit.verdict.with_notes(note))

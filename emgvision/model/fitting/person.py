"""Fits one person. `fit_person` is the one fit of `calibrate`, `--calibrate`, `train`, `record` and Refit."""

from collections.abc import Sequence
from dataclasses import replace

from emgvision.events import Event, only_motions
from emgvision.imaging.gains import is_faint, measured, only_rest
from emgvision.imaging.trace import Gains, painter_for, trace_of
from emgvision.model.boxes.network import Network
from emgvision.model.boxes.scanning import box_events
from emgvision.model.card import Card
from emgvision.model.decider.network import decider_of
from emgvision.model.fit import AngleCalibration, Fit
from emgvision.model.fitting.alignment import aligned, named_by_boxes
from emgvision.model.fitting.angles import AngleSitting, with_training_gains
from emgvision.model.fitting.judging import judge
from emgvision.model.fitting.profile import fit_profile
from emgvision.model.fitting.sitting import Sitting
from emgvision.model.verdict import Verdict
from emgvision.recording import Recording

WITHOUT_LABELS = (
    "It used no labels, so nothing shows that its motions are the right ones. Calibrate on labelled recordings, as "
    "`emgvision record` makes them."
)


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

"""Makes a fitted model: a profile and the shipped decider, for any sensors and motions, with no training."""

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
from emgvision.imaging.gains import with_fitted_scale
from emgvision.io import ReadOptions
from emgvision.model.card import FITTED, Angles, Card, person_key
from emgvision.model.decider.network import shipped_decider
from emgvision.model.files import check_model_path, write_fitted
from emgvision.model.fitting.person import fit_person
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

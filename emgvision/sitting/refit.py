"""Learns from a practice, in which the targets show which way the wearer meant to go.

The labels come from the targets and from the muscles' levels. What the model made of the signal has no part in them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.onsets import Burst, Envelope, adaptive_bursts
from emgvision.errors import DataError
from emgvision.events import Event
from emgvision.logs import quietly
from emgvision.model.model import Model
from emgvision.recording import Recording
from emgvision.sitting.models import LabelledRecording, SittingModel, commanded_shares
from emgvision.studies.evaluation.commands import MARGIN_S, seconds_within
from emgvision.studies.evaluation.replay import replay

LEAST_REPETITIONS = 4
LEAST_GAIN = 0.03  # of the time. Less is within what two fits of the same sitting differ by.
FOLDS = 3
_LEAST_S, _MOST_S = 0.5, 4.0  # of a repetition. A longer one is cut, as a wearer who gets nowhere tries other things.
_REACTION_S = 0.4  # by which the muscles follow what the page shows
_LEAST_AGREEMENT = 0.7  # of a burst, in which the target must have called for one and the same motion
_REST_S = 1.5  # that is kept on each side


class Score(NamedTuple):
    """The shares of the repetitions' time that were commanded `right` and `wrong`. Commands at rest are wrong too."""

    right: float
    wrong: float


@dataclass(frozen=True)
class Refit:
    """A new `model`, if it does better, with the scores `before` and `after` on these `repetitions`."""

    model: SittingModel | None
    before: Score
    after: Score
    repetitions: int

    @property
    def sentence(self) -> str:
        outcome = "The new model is in use" if self.model else "That is no better, so the model stays as it was"
        return (
            f"On {self.repetitions} movements that it had not seen, a refit is right {self.after.right:.0%} of the "
            f"time and wrong {self.after.wrong:.0%}; before, {self.before.right:.0%} and {self.before.wrong:.0%}. "
            f"{outcome}."
        )


def refit(
    model: SittingModel,
    practice: Recording,
    intents: Sequence[Event],
    report: Callable[[float], None] = lambda share: None,
) -> Refit:
    """Fit `model` again, with the movements of a `practice` in which the targets called for these `intents`.

    `report` hears what share of the work is done.
    """
    bursts = adaptive_bursts(Envelope.of(practice.emg()))
    events = [event for burst in bursts if (event := _intended(burst, intents))]
    if len(events) < LEAST_REPETITIONS:
        raise DataError(
            f"This practice has {len(events)} clear movement(s) towards a target, and a refit needs "
            f"{LEAST_REPETITIONS}. Take a target test on one joint, and relax between movements."
        )
    path = model.examples[-1].recording.path if model.examples else practice.path
    examples = [_cut_out(practice, event, bursts, path) for event in events]
    folds = np.argsort(np.argsort([event.motion for event in events], kind="stable")) % FOLDS

    def shares(opened: Model) -> Array:
        commands = replay(opened, practice, stops_when_moved=False).commands
        right, wrong = commanded_shares(commands, events)
        moving = [Event(burst.onset_s, burst.duration_s, "") for burst in bursts]
        at_rest_s = sum(command.duration_s - seconds_within(command, moving, MARGIN_S) for command in commands)
        return np.array([right, wrong + at_rest_s / sum(burst.duration_s for burst in bursts)])

    unseen = np.zeros((2, len(events)))
    for fold in range(FOLDS):
        report(fold / (FOLDS + 1))
        seen = [example for example, own in zip(examples, folds, strict=True) if own != fold]
        with quietly():
            unseen[:, folds == fold] = shares(model.refitted(seen).opened)[:, folds == fold]
    report(FOLDS / (FOLDS + 1))
    before, after = (Score(*own.mean(axis=1).tolist()) for own in (shares(model.opened), unseen))
    new = None
    if (
        after.right - after.wrong >= before.right - before.wrong + LEAST_GAIN
        and after.wrong <= before.wrong + LEAST_GAIN
    ):
        new = model.refitted(examples)
        is_whole = set(new.motions) >= set(model.motions)
        new = new if is_whole and (new.verdict.is_good or not model.verdict.is_good) else None
    return Refit(new, before, after, len(events))


def _intended(burst: Burst, intents: Sequence[Event]) -> Event | None:
    seen = Event(burst.onset_s - _REACTION_S, duration_s := min(burst.duration_s, _MOST_S), "")
    shares = {
        motion: seconds_within(seen, [intent for intent in intents if intent.motion == motion], 0) / duration_s
        for motion in {intent.motion for intent in intents}
    }
    if (
        duration_s < _LEAST_S
        or sum(share > 0 for share in shares.values()) != 1
        or max(shares.values()) < _LEAST_AGREEMENT
    ):
        return None
    return Event(burst.onset_s, duration_s, max(shares, key=shares.__getitem__))


def _cut_out(practice: Recording, event: Event, bursts: Sequence[Burst], path: Path) -> LabelledRecording:
    """The `event` with the rest around it, and nothing of any other burst. The name of `path` says whose it is."""
    first_s = max(0, event.onset_s - _REST_S, *(b.end_s + MARGIN_S for b in bursts if b.end_s <= event.onset_s))
    later_s = [max(b.onset_s - MARGIN_S, event.end_s) for b in bursts if b.end_s > event.end_s + 1e-6]
    first_s, last_s = min(first_s, event.onset_s), min(practice.duration_s, event.end_s + _REST_S, *later_s)
    channels = tuple(
        replace(channel, samples=channel.samples[round(first_s * channel.rate_hz) : round(last_s * channel.rate_hz)])
        for channel in practice.channels
    )
    part = replace(practice, path=path, channels=channels, is_stored=False)
    return LabelledRecording(part, [replace(event, onset_s=event.onset_s - first_s)])

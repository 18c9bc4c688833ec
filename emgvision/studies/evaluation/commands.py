"""How well live decisions follow the true events."""

from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

from emgvision.decision import Decision
from emgvision.events import Event, overlap
from emgvision.studies.evaluation.events import Outcome

STEADY_S = 0.2
MARGIN_S = 0.5  # muscles work a little before and after the labelled event


def commands_of(decisions: Iterable[Decision]) -> list[Event]:
    """Turn `decisions` into the runs of each motion, in order. A run lasts until the first decision without it."""
    commands, t = [], 0.0
    onsets_s: dict[str, float] = {}
    for decision in decisions:
        t, now = decision.t, {one.motion for one in decision.motions}
        commands += [Event(onset_s, t - onset_s, motion) for motion, onset_s in onsets_s.items() if motion not in now]
        onsets_s = {motion: onsets_s.get(motion, t) for motion in sorted(now)}
    commands += [Event(onset_s, t - onset_s, motion) for motion, onset_s in onsets_s.items()]
    return sorted(commands, key=lambda command: command.onset_s)


def command_metrics(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Score the commands of `outcomes`. The delay runs from an onset to the first right one that stands for 0.2 s.

    `right_time` and `wrong_time` are the seconds commanded rightly and wrongly, over the seconds of true motion.
    """
    delays, wrong, right_s, wrong_s = [], 0, 0.0, 0.0
    for truth, commands in outcomes:
        for event in truth:
            own = [command for command in commands if command.motion.casefold() == event.motion.casefold()]
            delays += [c.onset_s - event.onset_s for c in own if c.duration_s >= STEADY_S and overlap(c, event)][:1]
        for command in commands:
            own = [event for event in truth if command.motion.casefold() == event.motion.casefold()]
            wrong += not any(event.onset_s - MARGIN_S <= command.onset_s <= event.end_s + MARGIN_S for event in own)
            right_s += seconds_within(command, own, 0)
            wrong_s += command.duration_s - seconds_within(command, own, MARGIN_S)
    motion_s = sum(event.duration_s for truth, _ in outcomes for event in truth) or 1.0
    events = max(1, sum(len(truth) for truth, _ in outcomes))
    return {
        "followed": len(delays) / events,
        "delay_ms": 1000 * median(delays) if delays else None,
        "wrong_per_event": wrong / events,
        "right_time": right_s / motion_s,
        "wrong_time": wrong_s / motion_s,
    }


def seconds_within(command: Event, events: Iterable[Event], margin_s: float) -> float:
    """For how long `command` stands during `events`, or within `margin_s` of them."""
    shared = (min(command.end_s, e.end_s + margin_s) - max(command.onset_s, e.onset_s - margin_s) for e in events)
    return min(command.duration_s, sum(max(0.0, seconds) for seconds in shared))

"""How well live decisions follow the true events."""

from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

from emgvision.decision import Decision
from emgvision.evaluation.events import Outcome
from emgvision.events import Event, overlap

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
    """The delay is from the onset to the first right command that then stands for 0.2 s."""
    delays, wrong = [], 0
    for truth, commands in outcomes:
        for event in truth:
            own = [command for command in commands if command.motion.casefold() == event.motion.casefold()]
            delays += [c.onset_s - event.onset_s for c in own if c.duration_s >= STEADY_S and overlap(c, event)][:1]
        for command in commands:
            own = [event for event in truth if command.motion.casefold() == event.motion.casefold()]
            wrong += not any(event.onset_s - MARGIN_S <= command.onset_s <= event.end_s + MARGIN_S for event in own)
    events = max(1, sum(len(truth) for truth, _ in outcomes))
    return {
        "followed": len(delays) / events,
        "delay_ms": 1000 * median(delays) if delays else None,
        "wrong_per_event": wrong / events,
    }

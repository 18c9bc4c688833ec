"""How well live decisions follow the true events."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from statistics import median
from typing import Any

from emgvision.evaluation.events import Outcome
from emgvision.events import Event, overlap

STEADY_S = 0.2
MARGIN_S = 0.5  # muscles work a little before and after the labelled event


def commands_of(decisions: Iterable[tuple[float, str | None]]) -> list[Event]:
    """Times and motions to the runs of one motion. A run lasts until the next decision that differs."""
    groups = [(motion, [t for t, _ in group]) for motion, group in groupby(decisions, key=lambda decision: decision[1])]
    ends = [times[0] for _, times in groups[1:]] + [times[-1] for _, times in groups[-1:]]
    return [
        Event(times[0], end - times[0], motion) for (motion, times), end in zip(groups, ends, strict=True) if motion
    ]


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

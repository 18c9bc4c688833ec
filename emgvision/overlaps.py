"""Which motions exclude each other, and which can be under way at once.

Motions of one *group* exclude each other. A *combination* is a set of motions that are under way together: one motion
alone, or several of different groups. Both are given by the motions' places in a model's classes.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import SettingsError
from emgvision.events import Event, class_index, degree_of_freedom

MIN_SHARED_S = 0.25  # and a quarter of the shorter event. Less than that is a loosely drawn edge.
_MOST_AT_ONCE = 16  # so that a table in which everything overlaps is still read quickly
BY_JOINT = "joints"
Combination = tuple[int, ...]


def membership_of(held: Sequence[Combination], classes: int) -> Array:
    """[combinations, `classes`]: 1 where one of the combinations `held` has a motion."""
    return np.array([[label in labels for label in range(classes)] for labels in held], np.float32)


def are_simultaneous(a: Event, b: Event) -> bool:
    """Whether the events `a` and `b` overlap by more than loose edges would."""
    shared_s = min(a.end_s, b.end_s) - max(a.onset_s, b.onset_s)
    return shared_s > max(MIN_SHARED_S, min(a.duration_s, b.duration_s) / 4)


def simultaneous_sets(events: Sequence[Event]) -> Iterator[list[Event]]:
    """Each of `events` last in a list, after the earlier ones that it is simultaneous with."""
    open_events: list[Event] = []
    for event in sorted(events, key=lambda event: event.onset_s):
        open_events = [other for other in open_events[-_MOST_AT_ONCE:] if other.end_s > event.onset_s]
        yield [*(other for other in open_events if are_simultaneous(other, event)), event]
        open_events.append(event)


def find_groups(recordings: Iterable[Sequence[Event]], classes: Sequence[str]) -> tuple[int, ...]:
    """The group of each of `classes`. Opposites share one, as do those that `recordings` never show together."""
    together = {
        frozenset((degree_of_freedom(other.motion).casefold(), degree_of_freedom(found[-1].motion).casefold()))
        for events in recordings
        for found in simultaneous_sets(events)
        for other in found[:-1]
    }
    axes = [degree_of_freedom(motion).casefold() for motion in classes]
    groups: list[list[str]] = []
    for axis in dict.fromkeys(axes):
        fitting = [group for group in groups if not any({axis, member} in together for member in group)]
        fitting[0].append(axis) if fitting else groups.append([axis])
    return tuple(next(number for number, group in enumerate(groups) if axis in group) for axis in axes)


def parse_groups(text: str, classes: Sequence[str]) -> tuple[int, ...]:
    """Each motion's group as the user states it.

    Args:
        text: "joints", for a group of each pair of opposite motions; or groups such as "a,b;c,d".
        classes: The motions. Those that the text leaves out make one more group.
    """
    if text.strip().casefold() == BY_JOINT:
        axes = [degree_of_freedom(motion) for motion in classes]
        return tuple(list(dict.fromkeys(axes)).index(axis) for axis in axes)
    index, parts = class_index(classes), [part for part in text.split(";") if part.strip()]
    numbers: dict[int, int] = {}
    for number, part in enumerate(parts):
        for name in (name.strip() for name in part.split(",")):
            if name.casefold() not in index or index[name.casefold()] in numbers:
                raise SettingsError(
                    f'--groups has "{name}". Give "joints", or groups such as "a,b;c,d" that name each motion at most '
                    f"once. The motions are: {', '.join(classes)}."
                )
            numbers[index[name.casefold()]] = number
    return tuple(numbers.get(label, len(parts)) for label in range(len(classes)))


def find_combinations(
    recordings: Iterable[Sequence[Event]], classes: Sequence[str], groups: Sequence[int], *, all_pairs: bool = False
) -> tuple[Combination, ...]:
    """List each motion alone, in the order of the classes, and then the combinations that the labels show.

    Args:
        recordings: The events of each recording.
        classes: The motions.
        groups: Each motion's group.
        all_pairs: Also list every pair of motions from different groups.
    """
    index = class_index(classes)
    found: set[Combination] = set(combinations(range(len(classes)), 2)) if all_pairs else set()
    for events in recordings:
        for together in simultaneous_sets(events):
            found.add(tuple(sorted({index[event.motion.casefold()] for event in together})))
    possible = [labels for labels in found if 1 < len(labels) == len({groups[label] for label in labels})]
    return (*((label,) for label in range(len(classes))), *sorted(possible))

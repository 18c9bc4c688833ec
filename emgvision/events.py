"""An event is one motion in time. Some motions exclude each other, and others can be under way at once.

Motions of one *group* exclude each other. A *combination* is a set of motions that are under way together: one motion
alone, or several of different groups. Both are given by the motions' places in a model's classes.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import SettingsError

METHOD_MOTIONS = ("wrist_flexion", "wrist_extension", "pronation", "supination", "elbow_flexion", "elbow_extension")
DEGREES_OF_FREEDOM = {
    "wrist": ("wrist_flexion", "wrist_extension"),
    "forearm": ("pronation", "supination"),
    "elbow": ("elbow_flexion", "elbow_extension"),
    "hand": ("hand_open", "hand_close"),
    "deviation": ("radial_deviation", "ulnar_deviation"),
}
KNOWN_MOTIONS = tuple(motion for pair in DEGREES_OF_FREEDOM.values() for motion in pair)
REST, OTHER = "rest", "other"  # rows of these names are no motions. `other` is movement that a model must ignore.
POSITION = "position"  # the column of an events table that says where the arm was held
_OPPOSITES = (("flexion", "extension"), ("abduction", "adduction"), ("open", "close"), ("up", "down"))
MIN_SHARED_S = 0.25  # and a quarter of the shorter event. Less than that is a loosely drawn edge.
_MOST_AT_ONCE = 16  # so that a table in which everything overlaps is still read quickly
BY_JOINT = "joints"
Combination = tuple[int, ...]


@dataclass(frozen=True)
class Event:
    """One motion in a recording.

    Attributes:
        onset_s: When it begins.
        duration_s: How long it lasts.
        motion: Its name.
        angle_deg: Its peak excursion, if that is known.
        score: How sure a detection is, from 0 to 1.
        proposed: Whether no person has reviewed it yet.
        extra: The columns of an events table that we don't know.
    """

    onset_s: float
    duration_s: float
    motion: str
    angle_deg: float | None = None
    score: float | None = None
    proposed: bool = False
    extra: Mapping[str, str] = field(default_factory=dict, hash=False)

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


def only_motions(events: Iterable[Event]) -> tuple[Event, ...]:
    """Leave the rows named `rest` and `other` out of `events`."""
    return tuple(event for event in events if event.motion.casefold() not in (REST, OTHER))


def position_of(event: Event) -> str:
    """Where the arm was held in `event`, in lower case; or "", where its table does not say."""
    cell = next((cell for column, cell in event.extra.items() if column.casefold() == POSITION), "")
    return "" if cell.casefold() == "n/a" else " ".join(cell.split()).casefold()


def spans_s(events: Iterable[Event]) -> Array:
    """[events, 2]: each one's onset and end."""
    return np.array([(event.onset_s, event.end_s) for event in events]).reshape(-1, 2)


def overlap(a: Event, b: Event) -> float:
    """The intersection over union in time of `a` and `b`."""
    shared = min(a.end_s, b.end_s) - max(a.onset_s, b.onset_s)
    return shared / (a.duration_s + b.duration_s - shared) if shared > 0 else 0.0


def composed(text: str) -> str:
    """`text` with each letter and its accent as one character, as Windows writes them. macOS may write two."""
    return unicodedata.normalize("NFC", text)


def tidy_motion(name: str) -> str:
    """`name` with single spaces and composed accents, and in lower case if it is a motion that we know."""
    name = " ".join(composed(name).split())
    return name.casefold() if name.casefold() in (*KNOWN_MOTIONS, REST, OTHER) else name


def spelling_key(name: str) -> str:
    """One key for a motion's `name` as the files have it, and as the pages spell it, with spaces."""
    return " ".join(composed(name).replace("_", " ").split()).casefold()


def motion_classes(names: Iterable[str]) -> tuple[str, ...]:
    """The commonest spelling of each of `names`: the known motions in their order, then the rest by name."""
    spellings: dict[str, str] = {}
    for name, _ in sorted(Counter(names).items(), key=lambda item: (-item[1], not item[0].islower(), item[0])):
        spellings.setdefault(name.casefold(), name)
    known = [motion for motion in KNOWN_MOTIONS if motion in spellings]
    return tuple(spellings[key] for key in known + sorted(spellings.keys() - known))


def class_index(classes: Iterable[str]) -> dict[str, int]:
    """The place of each of the `classes`, by its name in `casefold`."""
    return {motion.casefold(): index for index, motion in enumerate(classes)}


def degree_of_freedom(motion: str) -> str:
    """The axis that a `motion` shares with its opposite. One with no known opposite is its own."""
    key = motion.casefold()
    for axis, pair in DEGREES_OF_FREEDOM.items():
        if key in pair:
            return axis
    joint, _, direction = key.replace(" ", "_").rpartition("_")
    for pair in _OPPOSITES:
        if direction in pair:
            return f"{joint} {'/'.join(pair)}".strip()
    return motion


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

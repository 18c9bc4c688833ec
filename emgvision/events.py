"""An event is one motion in time."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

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

"""The labels that a file holds itself, and the user's choice among them."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from emgvision.errors import SettingsError
from emgvision.events import Event, composed, tidy_motion

log = logging.getLogger(__name__)

TABLE, ANNOTATIONS, NAMES, NO_LABELS = "table", "annotations", "names", "none"  # what --labels takes beside a column
MARKER_RULES = ("pair", "next")
_NO_LABEL = re.compile(r"(bad|edge)([\W_].*)?", re.IGNORECASE)  # a stretch to leave out, or a join of two recordings
_CHANNEL_MARK = "@@"  # comes before the channel that an annotation is tied to. It stands once for each channel.


@dataclass(frozen=True)
class LabelTrack:
    """One series of labels: a column, a vector, a trigger channel or a stream of markers.

    Attributes:
        name: What `--labels` calls it.
        rows: Each `motion` is a label's text or code as the file has it. A row with no duration is a marker.
        is_named_as_labels: Whether its name says that it holds labels, so that it is used unasked.
        problem: Why it cannot be used, and the remedy.
    """

    name: str
    rows: tuple[Event, ...] = ()
    is_named_as_labels: bool = False
    problem: str | None = None

    @property
    def values(self) -> list[str]:
        """Its labels, each once. Codes are in the order of their numbers."""
        found = list(dict.fromkeys(row.motion for row in self.rows))
        return sorted(found, key=int) if all(map(is_code, found)) else found

    @property
    def is_markers(self) -> bool:
        return bool(self.rows) and not any(row.duration_s for row in self.rows)


@dataclass(frozen=True)
class LabelChoice:
    """What the user has said about a recording's labels.

    Attributes:
        labels: The name of the track or of the table's column; or TABLE, NAMES or NO_LABELS.
        label_map: The motion for each text or code.
        markers: How markers become events: one of MARKER_RULES.
        pattern: What the paths say, such as `S{person}/C_{motion}.csv`.
    """

    labels: str | None = None
    label_map: Mapping[str, str] = field(default_factory=dict)
    markers: str | None = None
    pattern: str | None = None

    def __post_init__(self) -> None:
        if self.markers not in (None, *MARKER_RULES):
            raise SettingsError(
                f'--markers is "{self.markers}". Give pair, for starts and ends, or next, to run to the next marker.'
            )

    @property
    def is_given(self) -> bool:
        return bool(self.labels or self.label_map or self.markers)


def is_code(label: str) -> bool:
    """Whether `label` is a whole number."""
    return label.removeprefix("-").isdecimal() and len(label) < 16


def label_key(label: str) -> str:
    """The key of a `label`, whatever its case and spacing. The codes `1`, `01` and `1.0` are one."""
    key = " ".join(composed(label).split()).casefold()
    whole, _, decimals = key.replace(",", ".").partition(".")
    return str(int(whole)) if is_code(whole) and not decimals.strip("0") else key


def annotation_tracks(
    annotations: Iterable[tuple[float, float, str]], source: object
) -> tuple[tuple[Event, ...], list[LabelTrack]]:
    """The events and the tracks of the `annotations` of `source`, each an onset, a duration and a text."""
    named = (Event(at_s, for_s, tidy_motion(text.partition(_CHANNEL_MARK)[0])) for at_s, for_s, text in annotations)
    notes = [note for note in dict.fromkeys(named) if note.motion]
    if bad := [n for n in notes if n.duration_s and _NO_LABEL.fullmatch(n.motion) and n.motion != "BAD_ACQ_SKIP"]:
        log.warning(
            "%s marks %d stretch(es) as bad, the first at %.1f s. They are no motions, and their samples are kept.",
            *(source, len(bad), bad[0].onset_s),
        )
    notes = [note for note in notes if not _NO_LABEL.fullmatch(note.motion)]
    events, markers = (tuple(note for note in notes if bool(note.duration_s) == lasts) for lasts in (True, False))
    tracks = [LabelTrack(ANNOTATIONS, events, is_named_as_labels=True)] * bool(events)
    return events, tracks + [LabelTrack("markers", markers)] * bool(markers)

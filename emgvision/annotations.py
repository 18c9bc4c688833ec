"""The labels among annotations that are written as MNE writes them."""

import logging
import re
from collections.abc import Iterable

from emgvision.events import Event, tidy_motion
from emgvision.labels import ANNOTATIONS, LabelTrack

log = logging.getLogger(__name__)

_NO_LABEL = re.compile(r"(bad|edge)([\W_].*)?", re.IGNORECASE)  # a stretch to leave out, or a join of two recordings
_CHANNEL_MARK = "@@"  # comes before the channel that an annotation is tied to. It stands once for each channel.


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

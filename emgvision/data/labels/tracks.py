"""Chooses among the labels that a recording has, in a table beside it or in itself, and makes events of them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from emgvision.data.excursion import excursion_deg
from emgvision.data.folders import events_path, labels_table
from emgvision.data.labels.by_name import events_by_name, is_labelled_by_name
from emgvision.data.labels.markers import paired, until_next
from emgvision.data.labels.names import REST_WORDS
from emgvision.errors import DataError, SettingsError
from emgvision.events import REST, Event, tidy_motion
from emgvision.io.events_table import MAX_EVENTS, check_within, read_table
from emgvision.io.source import MAX_LABELS
from emgvision.labels import ANNOTATIONS, NAMES, NO_LABELS, TABLE, LabelChoice, LabelTrack, is_code, label_key
from emgvision.recording import Recording, channel_key

log = logging.getLogger(__name__)

_MOST_LISTED = 8
_MOST_MEASURED_ROWS, _MEASURED_S = 60, 2.0
_REST_MARGIN = 1.5  # of the quietest code's amplitude, within which code 0 is rest


def table_track(
    recording: Path, text_encoding: str | None, choice: LabelChoice, signed: bool = False
) -> LabelTrack | None:
    """The labels of the table beside `recording`, if there is one that `choice` allows.

    `text_encoding` and `signed` are those of `read_table`.
    """
    if choice.labels in (NAMES, NO_LABELS) or not (path := labels_table(recording)).exists():
        return None
    table = read_table(path, text_encoding, choice.labels, signed=signed)
    if (choice.labels or TABLE).casefold() not in map(str.casefold, (TABLE, "trial_type", *table.extra_columns)):
        return None
    if table.moments and (choice.markers or not table.events):
        return LabelTrack(TABLE, table.moments)
    # A table with no rows says that all is rest. One whose rows are all passed over does not.
    return (
        LabelTrack(TABLE, tuple(table.events), True) if table.events or not (table.markers or table.unnamed) else None
    )


def tracks_of(recording: Recording, signed: bool = False) -> list[LabelTrack]:
    """All that may be labels of `recording`, its table first. With `signed`, that may have negative angles."""
    path, choice = recording.path, recording.label_choice
    own = recording.tracks or [LabelTrack(ANNOTATIONS, recording.annotations, True)] * bool(recording.annotations)
    if not recording.is_stored:
        return list(own)
    table = table_track(path, recording.text_encoding, choice, signed)
    # The labelling tool saves every edit in a table. So that comes first, wherever the labels came from before.
    is_found = choice.labels == NAMES or any(_is_named(track, choice) for track in own)
    if not table and is_found and events_path(path).exists():
        edited = table_track(path, recording.text_encoding, LabelChoice(), signed)
        table = edited if edited and not edited.is_markers else None
    return [table, *own] if table else list(own)


def _is_named(track: LabelTrack, choice: LabelChoice) -> bool:
    return channel_key(track.name) == channel_key(choice.labels or "")


def chosen_track(tracks: Sequence[LabelTrack], choice: LabelChoice, path: Path) -> LabelTrack | None:
    """The one among the `tracks` of `path` that the user's `choice` names, or else the one clearly meant."""
    if choice.labels in (NAMES, NO_LABELS):
        return next((track for track in tracks if track.name == TABLE), None)
    if choice.labels:
        if not (found := [track for track in tracks if track.name == TABLE or _is_named(track, choice)]):
            raise DataError(
                f'{path} has no labels called "{choice.labels}". It has: {_listed(tracks) or "none"}. A column of '
                "labels holds text or whole numbers that change seldom. Check --labels."
            )
        return found[0]
    usable = [track for track in tracks if track.is_markers] if choice.markers else []
    usable = usable or [track for track in tracks if track.is_named_as_labels and not track.is_markers]
    usable = usable or [track for track in tracks if choice.label_map and not track.problem]
    # Ninapro's restimulus is its stimulus, moved to where the muscles work.
    for name in (TABLE, ANNOTATIONS, "restimulus"):
        if found := [track for track in usable if track.name.casefold() == name]:
            return found[0]
    if not choice.is_given:  # a column that was never filled in says nothing
        usable = [track for track in usable if track.problem or {*map(label_key, track.values)} - {"0"}]
    return usable[0] if len(usable) == 1 else None


def unused_tracks(tracks: Sequence[LabelTrack], path: Path) -> str:
    """A sentence on the `tracks` of `path` that may be labels and were not used, or nothing."""
    if not (usable := [track for track in tracks if not track.problem and track.rows]):
        return ""
    markers = " Markers also need --markers pair or --markers next." * any(track.is_markers for track in usable)
    return f"{path} may have labels in {_listed(usable)}, which are not used. Choose with --labels NAME.{markers}"


def _listed(tracks: Iterable[LabelTrack]) -> str:
    return ", ".join(f'"{track.name}"' for track in tracks)


def listed_values(track: LabelTrack) -> str:
    """The first few labels of `track`."""
    return ", ".join(track.values[:_MOST_LISTED]) + ", …" * (len(track.values) > _MOST_LISTED) or REST


def labels_beside(recording: Recording, signed: bool = False) -> list[Event] | None:
    """The events of `recording`, from its table or from itself. None where it has no labels.

    With `signed`, the table's angles may be below zero.
    """
    return labels_and_origin(recording, signed)[0]


def labels_and_origin(recording: Recording, signed: bool = False) -> tuple[list[Event] | None, str | None]:
    """The events of `labels_beside` for `recording` and `signed`, and the name of the track that they came from."""
    if track := chosen_track(tracks_of(recording, signed), recording.label_choice, recording.path):
        return events_of(track, recording), track.name
    if is_labelled_by_name(recording.path, recording.label_choice):
        return events_by_name(recording), NAMES
    return None, None


def events_of(track: LabelTrack, recording: Recording, names: Mapping[str, str] | None = None) -> list[Event]:
    """Make the events of a `track` of `recording`. `names` are the motions of its labels, in place of the map's."""
    choice, where = recording.label_choice, f'"{track.name}" of {recording.path}'
    rows = list(track.rows)
    if track.problem or (len(track.values) > MAX_LABELS and track.name != TABLE):
        problem = track.problem or f"it has over {MAX_LABELS} different labels. Choose one that names motions"
        raise DataError(f"{where} cannot be used as labels, since {problem}, with --labels NAME or --labels none.")
    if len(rows) > MAX_EVENTS:
        raise DataError(
            f"{where} has over {MAX_EVENTS:,} labels, the limit. Choose other --labels, or cut it into parts."
        )
    if track.is_markers and not choice.markers:
        raise DataError(f"{where} holds markers, with no duration. Give --markers pair or --markers next.")
    if track.is_markers:
        rows = paired(rows, where) if choice.markers == "pair" else until_next(rows, recording.duration_s)
    names = choice.label_map if names is None else names
    if track.name in (TABLE, ANNOTATIONS) and not track.is_markers:
        check_within(
            rows, recording.duration_s, labels_table(recording.path) if track.name == TABLE else recording.path
        )
        return renamed(rows, names)
    if "0" in map(label_key, track.values) and "0" not in map(label_key, names):
        if _is_quietest("0", rows, recording):
            names = {**names, "0": REST}
        else:
            log.warning(
                'In %s, code 0 is not the quietest, so it is a motion. If not, give --label-map "0=rest".', where
            )
    events = []
    for row in renamed(rows, names):
        onset_s, end_s = round(max(0.0, row.onset_s), 6), min(row.end_s, recording.duration_s)
        if end_s > onset_s and row.motion != REST:
            angle_deg = excursion_deg(recording, onset_s, end_s, row.motion)
            events.append(Event(onset_s, round(end_s - onset_s, 6), row.motion, angle_deg))
    return events


def renamed(rows: Iterable[Event], names: Mapping[str, str]) -> list[Event]:
    """The `rows` with the motions that `names` has for their labels. The others keep theirs."""
    motions = dict.fromkeys(REST_WORDS, REST) | {label_key(label): motion for label, motion in names.items()}
    return [replace(row, motion=tidy_motion(motions.get(label_key(row.motion), row.motion))) for row in rows]


def codes_in_order(track: LabelTrack, motions: Sequence[str]) -> dict[str, str]:
    """Name the codes 1, 2 and so on after the `motions`, if `track` has no others but 0."""
    names = {str(code): motion for code, motion in enumerate(motions, 1)}
    codes = {*map(label_key, track.values)} - {"0"}
    return names if codes and all(map(is_code, codes)) and codes <= names.keys() else {}


def _is_quietest(label: str, rows: Sequence[Event], recording: Recording) -> bool:
    emg, levels = recording.emg(), {}
    for key in {label_key(row.motion) for row in rows}:
        own = [row for row in rows if label_key(row.motion) == key]
        sizes = []
        for row in own[:: 1 + len(own) // _MOST_MEASURED_ROWS]:
            middle_s, half_s = row.onset_s + row.duration_s / 2, min(row.duration_s, _MEASURED_S) / 2
            piece = emg.read(*(max(0, round(t * emg.rate_hz)) for t in (middle_s - half_s, middle_s + half_s)))
            sizes += [np.nan_to_num(np.abs(np.diff(piece))).mean()] if piece.shape[1] > 1 else []
        levels[key] = float(np.median(sizes)) if sizes else np.inf
    return levels.get(label, 0.0) <= _REST_MARGIN * min(levels.values(), default=0.0)


def check_label_map(recordings: Iterable[Recording], choice: LabelChoice) -> None:
    """Refuse a map, in the user's `choice`, that names a label which none of the `recordings` has."""
    lacking = {label_key(label): label for label in choice.label_map if label_key(label) != "0"}
    first = None
    for recording in recordings if lacking and choice.labels != NAMES else ():
        if track := chosen_track(tracks := tracks_of(recording, signed=True), choice, recording.path):
            first = first or (recording.path, track)
            rows = until_next(track.rows, np.inf) if track.is_markers else ()
            # A table may hold the names that the map gave, while the codes are still in the file.
            replaced = [label for one in tracks[1:] for label in one.values] if track.name == TABLE else []
            for label in (*track.values, *replaced, *(row.motion for row in rows)):
                lacking.pop(label_key(label), None)
            if track.problem or not lacking:
                return
    if first:
        raise SettingsError(
            f'--label-map names "{next(iter(lacking.values()))}", which is no label of {first[0]} or of any recording '
            f'with it. Its "{first[1].name}" has: {listed_values(first[1])}. Correct the map, or choose with --labels.'
        )

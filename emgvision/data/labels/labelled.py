"""Pairs the recordings of a folder with their labels."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from emgvision.data.folders import events_path, labels_table
from emgvision.data.labels.names import is_named_rest
from emgvision.data.labels.tracks import chosen_track, labels_beside, renamed, table_track, tracks_of, unused_tracks
from emgvision.data.recording_cache import RecordingCache
from emgvision.errors import DataError, EmgvisionError
from emgvision.events import OTHER, Event, only_motions
from emgvision.io import ReadOptions
from emgvision.io.events_table import check_within
from emgvision.labels import ANNOTATIONS, TABLE
from emgvision.recording import Recording

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Labelled:
    """A recording's path and its events. The samples are read on demand, since a folder may outgrow memory.

    A recording that is not `reviewed` has no labels, which is not the same as having no motions. `events` are its
    motions, and `others` the movements that a model must ignore. With a `cache`, the file is read only once.
    """

    path: Path
    events: tuple[Event, ...]
    options: ReadOptions = field(default_factory=ReadOptions)
    reviewed: bool = True
    others: tuple[Event, ...] = ()
    cache: RecordingCache | None = field(default=None, compare=False)

    def read(self) -> Recording:
        recording = self.cache.read(self.path, self.options.read) if self.cache else self.options.read(self.path)
        check_within((*self.events, *self.others), recording.duration_s, labels_table(self.path))
        return recording


def maybe_labelled(path: Path, options: ReadOptions, *, in_columns: bool = True) -> Labelled:
    """Give `path`, read with `options`, with the events of its table; or else with those that it holds itself.

    Unless `in_columns`, a column of labels is used only where the user has asked for it.
    """
    choice, rows = options.label_choice, None
    if (table := table_track(path, options.text_encoding, choice)) and not table.is_markers:
        rows = renamed(table.rows, choice.label_map)
    elif choice.is_given or in_columns:
        rows = labels_beside(options.read(path))
    elif path.suffix.casefold() in (".edf", ".bdf"):
        rows = renamed(options.read(path).annotations, {}) or None
    others = tuple(row for row in rows or () if row.motion == OTHER)
    return Labelled(path, only_motions(rows or ()), options, rows is not None, others)


def cached(items: Sequence[Labelled]) -> list[Labelled]:
    """Give `items` that are each read only once, for work that goes through them several times."""
    cache = RecordingCache()
    return [replace(item, cache=cache) for item in items]


def with_labels(recordings: Sequence[Path], options: ReadOptions) -> list[Labelled]:
    """Give those `recordings` that have labels, read with `options`. Nobody has said that the others are rest."""
    owners: dict[Path, Path] = {}
    for path in recordings:
        if (table := events_path(path)).exists() and owners.setdefault(table, path) != path:
            raise DataError(f"{table} pairs with both {owners[table].name} and {path.name}. Move one of them away.")
    # Where some have tables, a column of codes in another would come in under names of its own.
    in_columns = not any(labels_table(path).exists() for path in recordings)
    items = [maybe_labelled(path, options, in_columns=in_columns) for path in recordings]
    if any(item.events for item in items):
        items = [replace(item, reviewed=item.reviewed or is_named_rest(item.path)) for item in items]
    labelled, unlabelled = [item for item in items if item.reviewed], [item.path for item in items if not item.reviewed]
    hint = "".join(f" {unused_tracks(tracks_of(one), one.path)}" for one in readable(unlabelled[:1], options)).rstrip()
    if not labelled:
        raise DataError(
            f"No events were found: {recordings[0]} has no {events_path(recordings[0]).name} with durations, and no "
            f"other recording has its own. Make them with `emgvision annotate` or `emgvision label`.{hint}"
        )
    if unlabelled:
        log.warning(
            "%d file(s) have no events table and are left out, such as %s.%s", len(unlabelled), unlabelled[0], hint
        )
    if proposed := sum(event.proposed for item in labelled for event in item.events):
        log.warning("%d event(s) are proposals that nobody has reviewed. Check them with `emgvision label`.", proposed)
    return labelled


def readable(paths: Sequence[Path], options: ReadOptions) -> Iterator[Recording]:
    """Give those of the recordings `paths` that can be read with `options`."""
    for path in paths:
        with suppress(EmgvisionError):
            yield options.read(path)


def calibration_labels(recordings: Sequence[Recording], classes: Sequence[str] = ()) -> list[Sequence[Event] | None]:
    """Give the events of each of the `recordings` of one calibration, or None where it has none.

    Args:
        recordings: The calibration.
        classes: The motions of the model that is calibrated. It can do without labels, so it goes on without those that
            cannot be read, and without a column that names none of its motions, unless the user has chosen them.
    """
    has_tables = any(one.is_stored and labels_table(one.path).exists() for one in recordings)
    labels = [_calibration_labels(one, {motion.casefold() for motion in classes}, has_tables) for one in recordings]
    is_rest = [any(labels) and one.is_stored and is_named_rest(one.path) for one in recordings]
    return [() if own is None and rests else own for own, rests in zip(labels, is_rest, strict=True)]


def _calibration_labels(recording: Recording, motions: set[str], has_tables: bool) -> Sequence[Event] | None:
    choice = recording.label_choice
    try:
        tracks, events = tracks_of(recording, signed=True), labels_beside(recording, signed=True)
    except EmgvisionError as error:
        if choice.is_given or not motions:
            raise
        log.warning("%s The calibration goes on without these labels.", error)
        return None
    track = chosen_track(tracks, choice, recording.path)
    if track and track.name not in (TABLE, ANNOTATIONS) and not choice.is_given:
        is_foreign = motions and not any(event.motion.casefold() in motions for event in events or ())
        events = None if has_tables or is_foreign else events
    if events is None and (hint := unused_tracks(tracks, recording.path)):
        log.warning("%s Name their codes with --label-map.", hint)
    return events

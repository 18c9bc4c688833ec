"""Pairs the recordings of a folder with their labels."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

from emgvision.data.folders import events_path, find_recordings, labels_table
from emgvision.data.labels.by_name import checked_names
from emgvision.data.labels.names import is_named_rest
from emgvision.data.labels.tracks import (
    check_label_map,
    labels_and_origin,
    renamed,
    table_track,
    tracks_of,
    unused_tracks,
)
from emgvision.data.recording_cache import RecordingCache
from emgvision.errors import DataError, EmgvisionError
from emgvision.events import OTHER, Event, only_motions
from emgvision.io import ReadOptions
from emgvision.io.events_table import MAX_EVENTS, check_within
from emgvision.labels import ANNOTATIONS, NAMES, TABLE, is_code
from emgvision.recording import Recording
from emgvision.tags import PERSON, tags_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Labelled:
    """A recording's path and its events. The samples are read on demand, since a folder may outgrow memory.

    A recording that is not `reviewed` has no labels, which is not the same as having no motions. `events` are its
    motions, and `others` the movements that a model must ignore. With a `cache`, the file is read only once.
    `origin` names the track that the labels came from.
    """

    path: Path
    events: tuple[Event, ...]
    options: ReadOptions = field(default_factory=ReadOptions)
    reviewed: bool = True
    others: tuple[Event, ...] = ()
    cache: RecordingCache | None = field(default=None, compare=False)
    origin: str | None = None

    @property
    def tags(self) -> dict[str, str]:
        return tags_of(self.path, self.options.pattern)

    @property
    def person(self) -> str | None:
        return self.tags.get(PERSON)

    @property
    def is_rest(self) -> bool:
        return not (self.events or self.others)

    def read(self) -> Recording:
        recording = self.cache.read(self.path, self.options.read) if self.cache else self.options.read(self.path)
        check_within((*self.events, *self.others), recording.duration_s, labels_table(self.path))
        return recording


def maybe_labelled(path: Path, options: ReadOptions) -> Labelled:
    """`path`, read with `options`, with the events of its table; or else with those that it holds itself."""
    choice, origin = options.label_choice, None
    if (table := table_track(path, options.text_encoding, choice)) and not table.is_markers:
        rows, origin = renamed(table.rows, choice.label_map), TABLE
    else:
        found, origin = labels_and_origin(options.read(path))
        if found is None:
            return Labelled(path, (), options, reviewed=False)
        rows = found
    others = tuple(row for row in rows if row.motion == OTHER)
    return Labelled(path, only_motions(rows), options, others=others, origin=origin)


def _say_origins(labels: Sequence[tuple[Sequence[Event] | None, str | None]]) -> None:
    """Say how many files gave their labels in which way, unless all have tables."""
    counts = Counter(origin for events, origin in labels if origin and events is not None)
    if counts.keys() <= {TABLE}:
        return
    words = {TABLE: "their events tables", NAMES: "their names"}
    parts = (
        f"{count} file(s) from " + words.get(origin, f'"{origin}" within them') for origin, count in counts.items()
    )
    log.info("Labels: %s.", "; ".join(parts))
    in_tables, within = (
        {
            event.motion.casefold()
            for events, origin in labels
            if (origin == TABLE) == is_table
            for event in events or ()
        }
        for is_table in (True, False)
    )
    if in_tables and (codes := sorted(filter(is_code, within))) and not any(map(is_code, in_tables)):
        log.warning(
            "The tables name their motions, and the other files have codes (%s), which count as further motions. "
            "Name them with --label-map, or give --labels table.",
            ", ".join(codes),
        )


def cached(items: Sequence[Labelled]) -> list[Labelled]:
    """`items` that are each read only once, for work that goes through them several times."""
    cache = RecordingCache()
    return [replace(item, cache=cache) for item in items]


def with_labels(recordings: Sequence[Path], options: ReadOptions) -> list[Labelled]:
    """Those `recordings` that have labels, read with `options`. Nobody has said that the others are rest."""
    owners: dict[Path, Path] = {}
    recordings = checked_names(recordings, options.label_choice)
    for path in recordings:
        if (table := events_path(path)).exists() and owners.setdefault(table, path) != path:
            raise DataError(f"{table} pairs with both {owners[table].name} and {path.name}. Move one of them away.")
    items = [maybe_labelled(path, options) for path in recordings]
    _say_origins([(item.events, item.origin) for item in items])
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


def checked_labels(paths: Sequence[Path], options: ReadOptions) -> list[Path]:
    """Those `paths` that fit the pattern of `options`. A map or a pattern that does not fit them is refused."""
    paths = checked_names(paths, options.label_choice)
    check_label_map(readable(paths, options), options.label_choice)
    return paths


def read_calibration(source: Path, options: ReadOptions) -> list[Recording]:
    """The recordings of the file or folder `source`."""
    return [options.read(path) for path in checked_labels(find_recordings(source), options)]


def readable(paths: Sequence[Path], options: ReadOptions) -> Iterator[Recording]:
    for path in paths:
        with suppress(EmgvisionError):
            yield options.read(path)


def calibration_labels(recordings: Sequence[Recording], classes: Sequence[str] = ()) -> list[Sequence[Event] | None]:
    """The events of each of the `recordings` of one calibration, or None where it has none.

    Args:
        recordings: The calibration.
        classes: The motions of the model that is calibrated. It can do without labels, so it goes on without those that
            cannot be read, and without a column that names none of its motions, unless the user has chosen them.
    """
    found = [_calibration_labels(one, {motion.casefold() for motion in classes}) for one in recordings]
    _say_origins(found)
    labels = [events for events, _ in found]
    is_rest = [any(labels) and one.is_stored and is_named_rest(one.path) for one in recordings]
    return [() if own is None and rests else own for own, rests in zip(labels, is_rest, strict=True)]


def _calibration_labels(recording: Recording, motions: set[str]) -> tuple[Sequence[Event] | None, str | None]:
    choice = recording.label_choice
    try:
        events, origin = labels_and_origin(recording, signed=True)
    except EmgvisionError as error:
        if choice.is_given or not motions:
            raise
        log.warning("%s The calibration goes on without these labels.", error)
        return None, None
    is_foreign = motions and not any(event.motion.casefold() in motions for event in events or ())
    if is_foreign and origin not in (TABLE, ANNOTATIONS) and not choice.is_given:
        events = None
    if events is None and (hint := unused_tracks(tracks_of(recording, signed=True), recording.path)):
        log.warning("%s Name their codes with --label-map.", hint)
    return events, origin


def given_events(events: object, recordings: Sequence[Recording]) -> list[list[Event]]:
    """Check the `events` that a program has given for its `recordings`."""
    remedy = "Give a list of emgvision.Event(onset_s, duration_s, motion) for each recording."

    def listed(items: object) -> list[Any]:
        if isinstance(items, str | bytes | Mapping) or not isinstance(items, Iterable):
            raise DataError(f"events= has a {type(items).__name__} in place of a list. {remedy}")
        if len(found := list(islice(items, MAX_EVENTS + 1))) > MAX_EVENTS:
            raise DataError(f"events= has a list over the limit of {MAX_EVENTS:,} labels. Check what it holds.")
        return found

    lists = [listed(own) for own in listed(events)]
    if len(lists) != len(recordings):
        raise DataError(f"There are {len(recordings)} recording(s) and {len(lists)} list(s) of events. Give one each.")
    for recording, own in zip(recordings, lists, strict=True):
        for event in own:
            if not isinstance(event, Event):
                raise DataError(f"events= has a {type(event).__name__} in place of an Event. {remedy}")
            numbers = event.onset_s, event.duration_s, event.angle_deg or 0
            if not (isinstance(event.motion, str) and event.motion.strip()) or not (
                all(isinstance(number, Real) and abs(number) < math.inf for number in numbers) and event.duration_s > 0
            ):
                raise DataError(f"events= has {event!r:.200}. Give it a name, and seconds, with a duration above zero.")
        check_within(own, recording.duration_s, f"events= for {recording.path}")
    return lists

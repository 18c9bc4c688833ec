"""Pairs the recordings of a folder with their labels."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, Self

from emgvision.data.folders import events_path, find_recordings, labels_table, split_of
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
from emgvision.events import OTHER, REST, Event, motion_classes, only_motions
from emgvision.io import ReadOptions
from emgvision.io.events_table import MAX_EVENTS, check_within
from emgvision.labels import ANNOTATIONS, NAMES, TABLE, is_code
from emgvision.recording import Recording
from emgvision.tags import PERSON, SITTING, tags_of

log = logging.getLogger(__name__)

_MOST_PEOPLE = 12  # who get a line of their own


@dataclass(frozen=True)
class Labelled:
    """A recording and its labels.

    Attributes:
        path: Its file.
        read: Opens it. That is done on demand, since a folder may outgrow memory.
        pattern: What its path says.
        events: Its motions.
        others: The movements that a model must ignore.
        reviewed: Whether it has labels. Having none is not the same as having no motions.
        origin: The track that the labels came from.
    """

    path: Path
    read: Callable[[], Recording] = field(compare=False)
    pattern: str | None = None
    events: tuple[Event, ...] = ()
    others: tuple[Event, ...] = ()
    reviewed: bool = True
    origin: str | None = None

    def with_rows(self, rows: Sequence[Event] | None) -> Self:
        """A copy with the motions and the other movements among `rows`. None says that it has no labels."""
        others = tuple(row for row in rows or () if row.motion.casefold() == OTHER)
        return replace(self, events=only_motions(rows or ()), others=others, reviewed=rows is not None)

    @property
    def tags(self) -> dict[str, str]:
        return tags_of(self.path, self.pattern)

    @property
    def person(self) -> str | None:
        return self.tags.get(PERSON)

    @property
    def is_rest(self) -> bool:
        return not (self.events or self.others)


def maybe_labelled(path: Path, options: ReadOptions) -> Labelled:
    """`path`, read with `options`, with the events of its table; or else with those that it holds itself."""
    choice = options.label_choice
    rows: Sequence[Event] | None
    origin: str | None
    if (table := table_track(path, options.text_encoding, choice)) and not table.is_markers:
        rows, origin = renamed(table.rows, choice.label_map), TABLE
    else:
        rows, origin = labels_and_origin(options.read(path))
    read = partial(_read_checked, path, options, [row for row in rows or () if row.motion.casefold() != REST])
    return Labelled(path, read, options.pattern, origin=origin).with_rows(rows)


def _read_checked(path: Path, options: ReadOptions, events: Sequence[Event]) -> Recording:
    recording = options.read(path)
    check_within(events, recording.duration_s, labels_table(path))
    return recording


def in_memory(recording: Recording, rows: Sequence[Event] | None) -> Labelled:
    """A `recording` that has been read, with the `rows` of its labels, or with None."""
    return Labelled(recording.path, lambda: recording, recording.label_choice.pattern).with_rows(rows)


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


def say_understood(items: Sequence[Labelled]) -> None:
    """Log the people of `items`, their sittings, and their repetitions of each motion."""
    people: dict[str, list[Labelled]] = {}
    for item in items:
        people.setdefault(item.tags.get(PERSON, "unnamed"), []).append(item)
    motions = motion_classes(event.motion for item in items for event in item.events)
    lines = [f"Understood: {len(items)} recording(s) of {len(people)} person(s), with {len(motions)} motion(s)."]
    for person, own in list(people.items())[:_MOST_PEOPLE]:
        counts = Counter(event.motion.casefold() for item in own for event in item.events)
        repetitions = [f"{motion} {counts[motion.casefold()]}" for motion in motions]
        repetitions += [f"{resting} file(s) of rest"] if (resting := sum(item.is_rest for item in own)) else []
        lines.append(
            f"  {person}, {len({item.tags.get(SITTING) for item in own})} sitting(s): {', '.join(repetitions)}"
        )
    lines += [f"  and {len(people) - _MOST_PEOPLE} more"] * (len(people) > _MOST_PEOPLE)
    log.info("%s", "\n".join(lines))


def cached(items: Sequence[Labelled]) -> list[Labelled]:
    """`items` that are each read only once, for work that goes through them several times."""
    cache = RecordingCache()
    return [replace(item, read=partial(cache.read, item.path, item.read)) for item in items]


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
    unlabelled = [item.path for item in items if not item.reviewed]
    hint = "".join(f" {unused_tracks(tracks_of(one), one.path)}" for one in readable(unlabelled[:1], options)).rstrip()
    if len(unlabelled) == len(items):
        raise DataError(
            f"No events were found: {recordings[0]} has no {events_path(recordings[0]).name} with durations, and no "
            f"other recording has its own. Make them with `emgvision annotate` or `emgvision label`.{hint}"
        )
    return only_reviewed(items, hint)


def only_reviewed(items: Sequence[Labelled], hint: str = "") -> list[Labelled]:
    """The `items` that have labels. It warns of the others, with a `hint`, and of labels that are only proposals."""
    if unlabelled := [item.path for item in items if not item.reviewed]:
        log.warning(
            "%d file(s) have no events table and are left out, such as %s.%s", len(unlabelled), unlabelled[0], hint
        )
    if proposed := sum(event.proposed for item in items for event in item.events):
        log.warning("%d event(s) are proposals that nobody has reviewed. Check them with `emgvision label`.", proposed)
    return [item for item in items if item.reviewed]


def checked_labels(paths: Sequence[Path], options: ReadOptions) -> list[Path]:
    """Those `paths` that fit the pattern of `options`. A map or a pattern that does not fit them is refused."""
    paths = checked_names(paths, options.label_choice)
    check_label_map(readable(paths, options), options.label_choice)
    return paths


def read_calibration(source: Path, options: ReadOptions) -> list[Recording]:
    """The recordings of the file or folder `source`."""
    return [options.read(path) for path in checked_labels(find_recordings(source), options)]


def calibration_recordings(source: Path, options: ReadOptions) -> list[Recording]:
    """Read the file or the folder `source` with `options`. A `test/` within it is for reports, and is left out."""
    paths = find_recordings(source)
    kept = [path for path in paths if path == source or split_of(path, source) != "test"]
    if kept and len(kept) < len(paths):
        log.info("The recordings in the test/ of %s are left out.", source)
    return [options.read(path) for path in checked_labels(kept or paths, options)]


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
    return [
        () if own is None and any(labels) and one.is_stored and is_named_rest(one.path) else own
        for one, own in zip(recordings, labels, strict=True)
    ]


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

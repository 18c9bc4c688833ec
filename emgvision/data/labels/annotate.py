"""Makes a data folder: each recording, beside a table of the labels that it has, or else of proposals."""

import filecmp
import logging
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from emgvision.data.folders import events_path, labels_table, stem_of
from emgvision.data.inertial.request import JointSensors
from emgvision.data.joining import joined
from emgvision.data.labels.by_name import is_labelled_by_name
from emgvision.data.labels.names import is_named_rest, motions_for, motions_in_name
from emgvision.data.labels.proposals import find_bursts, propose, turns_of, without_strays
from emgvision.data.labels.tracks import (
    chosen_track,
    codes_in_order,
    events_of,
    labels_beside,
    listed_values,
    tracks_of,
    unused_tracks,
)
from emgvision.dsp.edges import moved_edges
from emgvision.errors import DataError
from emgvision.events import KNOWN_MOTIONS, REST, Event, class_index, only_motions
from emgvision.files import replacing, write_file
from emgvision.io import ReadOptions, bids
from emgvision.io.events_table import format_events, read_table
from emgvision.io.formats.numpy_files import write_npz
from emgvision.labels import TABLE, LabelTrack, is_code, label_key
from emgvision.recording import Recording

if TYPE_CHECKING:
    from emgvision.data.inertial.measuring import Measured

log = logging.getLogger(__name__)


class _Labels(NamedTuple):
    """The `events` to write, if any; whether they `fit` the motions given; and the `track` that they were kept from."""

    events: Sequence[Event] | None
    fit: bool
    track: str | None = None


@dataclass(frozen=True)
class Annotator:
    """Writes each recording's events to a folder, beside a copy of it.

    Attributes:
        options: How the recordings and their labels are read.
        motions: Those to give out in turn, where a recording has no labels.
        maximum: A recording of maximum contraction, which sets the threshold of the proposals.
        moves_edges: Whether the labels that are kept are cues, whose edges move to the muscles'.
        root: The folder that the recordings lie in. The names of those within it may be motions.
        joints: Those whose angles are made of inertial sensors. They then give the labels.
        draw: Draws the angles of a recording with its events, under a title, to a path.
    """

    options: ReadOptions
    motions: Sequence[str] = ()
    maximum: Recording | None = None
    moves_edges: bool = False
    root: Path | None = None
    joints: Sequence[JointSensors] = ()
    draw: "Callable[[Measured, Sequence[Event], str, Path], None] | None" = None
    _single_channels: dict[Path, str] = field(default_factory=dict, init=False)  # the first of each folder

    def annotate(self, path: Path, folder: Path, parts: Sequence[Path] = ()) -> dict[str, Any]:
        """Write the recording `path` and its table to `folder`, and say what was written.

        With `parts`, it is the trial that they make up, and `path` is their folder.
        """
        copy = folder / path.name
        in_place = copy.resolve() == path.resolve() and not parts
        if in_place and self.joints:
            raise DataError(f"{path} cannot take an angle where it lies, as it is never changed. Choose another --out.")
        if (self.options.describes_signal or path.suffix == ".hea" or self.joints) and not in_place:
            # It stores what the options said, so training needs none.
            copy = folder / f"{path.resolve().name if parts else stem_of(path)}_emg.npz"
        table = events_path(copy)
        if table.exists():
            raise DataError(
                f"{table} is there already, and labels are never overwritten. Delete it, or choose another --out."
            )
        if copy.exists() and not in_place and (self.joints or not filecmp.cmp(path, copy, shallow=False)):
            raise DataError(f"{copy} is there already, and is another file. Choose another --out.")
        if self.joints:
            return self._with_angles(path, copy, parts)
        recording = self.options.read(path)
        name, *more = (channel.plain_name for channel in recording.of_kind("emg"))
        if not more and self._single_channels.setdefault(path.parent, name) != name:
            log.warning(
                "The files of %s have one muscle each. If they are of one trial, use `emgvision join`.", path.parent
            )
        labels = self._labels(recording)
        if copy.name != path.name:
            write_npz(copy, recording)
        elif not in_place:
            for source, target in ((path, copy), (bids.sidecar_of(path), bids.channels_path(copy))):
                if source and not target.exists():
                    with replacing(target) as temporary:
                        shutil.copyfile(source, temporary)
        return self._written(labels, path, table)

    def _written(self, labels: _Labels, path: Path, table: Path) -> dict[str, Any]:
        if labels.events is not None:
            kept = read_table(labels_table(path), self.options.text_encoding) if labels.track == TABLE else None
            columns, markers = (kept.extra_columns, kept.markers) if kept else ([], [])
            write_file(table, format_events(labels.events, extra_columns=columns, markers=markers))
        return {
            "source": str(path),
            "output": None if labels.events is None else str(table),
            "events": len(labels.events or ()),
            "fits": labels.fit,
            "labels": labels.track,
        }

    def _with_angles(self, path: Path, copy: Path, parts: Sequence[Path]) -> dict[str, Any]:
        from emgvision.data.inertial.labels import angles_and_labels  # slow to import, and seldom needed

        labels = None
        if parts:
            recording, events = joined([self.options.read(part, is_part=True) for part in parts], path)
            labels = _Labels(events, True, "its parts") if events else None
        else:
            recording = self.options.read(path, is_part=True)
        named = [motion for motion in motions_in_name(path, self.root) if motion in (*KNOWN_MOTIONS, REST)]
        motions = motions_for(path, self.motions) if self.motions else named
        if not parts and (track := chosen_track(tracks_of(recording), recording.label_choice, path)):
            labels = self._kept(track, recording)
        elif not labels and not all(any(joint.moves(motion) for joint in self.joints) for motion in motions):
            labels = self._labels(recording)  # the angles show only some of the motions, and the muscles all
        measured, events = angles_and_labels(recording, self.joints, motions, labels and labels.events)
        write_npz(copy, measured.added_to(recording))
        labels = labels._replace(events=events) if labels else _Labels(events or None, bool(events))
        written = self._written(labels, path, events_path(copy)) | {"recording": str(copy), "picture": None}
        if self.draw and measured.angles:
            written["picture"] = str(picture := copy.with_name(f"{stem_of(copy)}_angles.png"))
            self.draw(measured, events, path.name + " (simulated)" * recording.simulated, picture)
        return written | {"angles": {one.channel.name: one.assumed for one in measured.angles}}

    def _labels(self, recording: Recording) -> _Labels:
        tracks = tracks_of(recording)
        if track := chosen_track(tracks, recording.label_choice, recording.path):
            return self._kept(track, recording)
        if is_labelled_by_name(recording.path, recording.label_choice):
            return _Labels(labels_beside(recording), True)
        if not self.options.labels and (hint := unused_tracks(tracks, recording.path)):
            log.warning("%s", hint)
        return self._proposed(recording)

    def _kept(self, track: LabelTrack, recording: Recording) -> _Labels:
        path, in_order = recording.path, {} if self.options.label_map else codes_in_order(track, self.motions)
        events = events_of(track, recording, in_order or None)
        if in_order:
            log.warning(
                'The codes of "%s" are named in the order of --motions: %s. If that is not so, give --label-map.',
                *(track.name, ", ".join(f"{code}={motion}" for code, motion in in_order.items())),
            )
            events = [replace(event, proposed=True) for event in events]
        motions = [event.motion for event in only_motions(events)]
        strangers = [
            motion for motion in motions if self.motions and motion.casefold() not in class_index(self.motions)
        ]
        if any(is_code(label_key(motion)) for motion in motions):
            log.warning(
                '"%s" has codes with no name, which keep their numbers. Name them with --label-map.', track.name
            )
        elif strangers:
            log.warning("%s has its own labels (%s), which are kept in place of --motions.", path, listed_values(track))
        if self.moves_edges:
            events = _with_moved_edges(events, recording)
        return _Labels(events, not strangers, track.name)

    def _proposed(self, recording: Recording) -> _Labels:
        path = recording.path
        motions = motions_for(path, self.motions) if self.motions else motions_in_name(path, self.root)
        if not motions:
            raise DataError(f"The name of {path} holds no motion. Give them with --motions A,B.")
        found = find_bursts(recording, self.maximum)
        if list(motions) == [REST]:
            if found:
                outcome = "It is taken as rest" if is_named_rest(path) else "No table is written"
                log.warning("%s is named as rest, and has %d burst(s). %s.", path, len(found), outcome)
            return _Labels([] if not found or is_named_rest(path) else None, not found)
        bursts = without_strays(found, len(motions))
        if strays := ", ".join(f"{burst.onset_s:.1f} s" for burst in found if burst not in bursts):
            log.warning("%s has more bursts than fit the motions given. Left out the small one(s) at %s.", path, strays)
        if not (fit := bool(bursts) and len(bursts) % len(motions) == 0):
            turns = turns_of(bursts, len(motions))
            skipped = [motions[turn % len(motions)] for turn in range(max(turns, default=0)) if turn not in turns]
            advice = f"By their pace, none was found for {', '.join(skipped)}" if skipped else "Names may have slipped"
            log.warning(
                "%s has %d burst(s), which don't fit the %d motion(s) given (%s). %s",
                *(path, len(bursts), len(motions), ", ".join(dict.fromkeys(motions))),
                f"{advice}: check them with `emgvision label`." if bursts else "No table is written.",
            )
        return _Labels(propose(recording, bursts, motions) or None, fit)  # a table with no rows would say rest


def _with_moved_edges(events: Sequence[Event], recording: Recording) -> list[Event]:
    cues = only_motions(events)
    moved = moved_edges(recording.emg(), cues)
    if stayed := [cue for cue, new in zip(cues, moved, strict=True) if new is None]:
        log.warning(
            "In %s, %d of %d cue(s) keep their edges, the first at %.1f s: they have too little rest beside them, or "
            "the muscles did not respond.",
            *(recording.path, len(stayed), len(cues), stayed[0].onset_s),
        )
    others = [event for event in events if event not in cues and event.motion != REST]
    return [*others, *(new or cue for cue, new in zip(cues, moved, strict=True))]

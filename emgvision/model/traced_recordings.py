"""Turns labelled recordings into traces, each scaled by its person's gains."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emgvision.arrays import Array
from emgvision.data.disk_array import DiskArray
from emgvision.data.excursion import NEUTRAL_DEG
from emgvision.data.joint_angles import angle_table, joint_angles
from emgvision.data.labels.labelled import Labelled
from emgvision.dsp.levels import usual_rms
from emgvision.dsp.moments import amplified
from emgvision.events import Event, class_index, find_groups
from emgvision.imaging.gains import block_power, measure_gains, with_fitted_scale
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import Gains, trace_of
from emgvision.model.card import Angles, Card, person_key
from emgvision.model.fit import Fit
from emgvision.model.verdict import Verdict
from emgvision.recording import channel_key

_BEFORE_ONSET_S = 0.2
_RETURN_S = 0.5  # after its event, a joint may still be on its way back


@dataclass(frozen=True, eq=False)
class TracedRecording:
    """A labelled recording, traced.

    Attributes:
        name: Its file's name.
        person: Whose it is.
        events: Its motions.
        offset: Where its ticks begin among those of all the recordings.
        missing: [ticks, channels].
        angles_deg: [ticks, angle channels] at the end of each tick, NaN where unknown.
        others: Its movements that a model must ignore.
        source: Where it was read from.
        moments: [columns, moments]: what the decider reads.
    """

    name: str
    person: str
    events: tuple[Event, ...]
    offset: int
    missing: Array
    angles_deg: Array = field(default_factory=lambda: np.empty((0, 0)))
    others: tuple[Event, ...] = ()
    source: Labelled | None = None
    moments: Array | None = None

    @property
    def ticks(self) -> slice:
        return slice(self.offset, self.offset + len(self.missing))


def trace_recordings(
    train: Sequence[Labelled],
    validation: Sequence[Labelled],
    encoding: Encoding,
    classes: tuple[str, ...],
    *,
    person: str | None = None,
    keep_scale: bool = False,
) -> tuple[Card, Array, list[TracedRecording]]:
    """Trace recordings, and scale each by its person's gains.

    Args:
        train: The recordings from which the gains, the fusion weights and the scale come.
        validation: Further ones. They give only the gains of people who are not in `train`.
        encoding: The plan of how to draw them.
        classes: The motions.
        person: Whose they all are, in place of the `sub-…` in their names.
        keep_scale: Leave the weights and the scale as they are, for a model that has already learned to read them.

    Returns:
        The card of a model of them; all the traces, end to end; and each recording's place in those.
    """
    stored, recordings, simulated = DiskArray(), [], False
    angles: list[dict[str, Array]] = []
    for item in (*train, *validation):
        recording = item.read()
        simulated |= recording.simulated
        trace = trace_of(recording, encoding.as_stack(), Gains.neutral(encoding), moments=True)
        owner = person_key(person or item.person)
        traced = TracedRecording(
            item.path.name, owner, item.events, stored.length, trace.missing, others=item.others, source=item
        )
        recordings.append(replace(traced, moments=trace.moments))
        angles.append(joint_angles(recording, (np.arange(len(trace)) + 1) * encoding.tick_s))
        stored.add(trace.values)
    names = tuple({channel_key(name): name for own in angles[: len(train)] for name in own}.values())
    recordings = [
        replace(traced, angles_deg=angle_table(own, names, len(traced.missing)))
        for traced, own in zip(recordings, angles, strict=True)
    ]
    values, training = stored.whole(), recordings[: len(train)]

    gains = _gains(values, recordings[len(train) :], encoding) | _gains(values, training, encoding)
    # Gains from rest alone would draw a person's rest as effort, so such a person gets the median.
    moving = {
        traced.person
        for traced, item in zip(recordings, (*train, *validation), strict=True)
        if item.events or not item.reviewed
    }
    people = {traced.person: gains[traced.person] for traced in training if traced.person in moving}
    median = Gains(np.median([own.values for own in (people or gains).values()], axis=0), encoding.unit)
    gains |= dict.fromkeys(gains.keys() - moving, median)
    for traced in recordings:
        values[traced.ticks] *= np.square(gains[traced.person].values).astype(np.float32)
        assert traced.moments is not None
        traced.moments[:] = amplified(
            traced.moments, usual_rms(Gains.neutral(encoding).values) / usual_rms(gains[traced.person].values)
        )
    if not keep_scale:
        encoding = with_fitted_scale(encoding, [(values[one.ticks], one.events) for one in training], classes)
    if encoding.name != "stack":
        values = _retrace([*train, *validation], recordings, encoding, gains)
    means, peaks = angle_summary([event for traced in training for event in traced.events], classes)
    known = Angles(
        means,
        peaks,
        spans_deg=_angle_ranges(training, names),
        rest_deg=_rest_angles(training, names, encoding.tick_s),
        motion_channels=_motion_channels(training, names, classes, encoding.tick_s),
    )
    verdict = Verdict(used_labels=True, angles_checked=tuple(filter(known.are_measured, classes)))
    card = Card(
        classes,
        encoding,
        find_groups((traced.events for traced in training), classes),
        simulated=simulated,
        people={name: Fit(own, profile_from="training", verdict=verdict) for name, own in people.items()},
        average=None if len(people) == 1 else Fit(median),
        angles=known,
    )
    return card, values, recordings


def _angle_ranges(recordings: Sequence[TracedRecording], names: Sequence[str]) -> dict[str, tuple[float, float]]:
    table = np.concatenate([traced.angles_deg for traced in recordings])
    return {name: (float(np.nanmin(own)), float(np.nanmax(own))) for name, own in zip(names, table.T, strict=True)}


def _rest_angles(recordings: Sequence[TracedRecording], names: Sequence[str], tick_s: float) -> dict[str, float]:
    """Each angle channel's median between the motions. With no pause between them, it is that at the start."""
    tables = []
    for traced in recordings if names else ():
        is_rest = np.ones(len(traced.missing), bool)
        for event in (*traced.events, *traced.others):
            is_rest[max(1, round(event.onset_s / tick_s)) : round((event.end_s + _RETURN_S) / tick_s)] = False
        tables.append(traced.angles_deg[is_rest])
    columns = zip(names, np.concatenate(tables).T, strict=True) if tables else ()
    return {name: float(np.nanmedian(own)) for name, own in columns if not np.isnan(own).all()}


def _motion_channels(
    recordings: Sequence[TracedRecording], names: Sequence[str], classes: Sequence[str], tick_s: float
) -> dict[str, tuple[str, int]]:
    """For each motion, the angle channel that usually moves furthest from the start of its events to their middle."""
    index, changes = class_index(classes), {}  # type: ignore[var-annotated]
    for traced in recordings if names else ():
        for event in traced.events:
            times_s = np.array([event.onset_s - _BEFORE_ONSET_S, event.onset_s + event.duration_s / 2])
            before, middle = traced.angles_deg[(times_s / tick_s).astype(int).clip(0, len(traced.missing) - 1)]
            if not np.isnan(middle - before).all():
                changes.setdefault(classes[index[event.motion.casefold()]], []).append(np.nan_to_num(middle - before))
    usual = {motion: np.median(own, axis=0) for motion, own in changes.items()}
    furthest = {motion: int(np.abs(change).argmax()) for motion, change in usual.items()}
    return {
        motion: (names[channel], int(np.sign(usual[motion][channel])))
        for motion, channel in furthest.items()
        if abs(usual[motion][channel]) > NEUTRAL_DEG
    }


def angle_summary(events: Sequence[Event], classes: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
    """The mean and the largest angle in `events` of each of the `classes` that has any."""
    index = class_index(classes)
    angles: dict[str, list[float]] = {}
    for event in events:
        if event.angle_deg is not None:
            angles.setdefault(classes[index[event.motion.casefold()]], []).append(event.angle_deg)
    return {motion: float(np.mean(found)) for motion, found in angles.items()}, {m: max(a) for m, a in angles.items()}


def _gains(values: Array, recordings: Sequence[TracedRecording], encoding: Encoding) -> dict[str, Gains]:
    gains = {}
    for person in dict.fromkeys(traced.person for traced in recordings):
        own = [traced for traced in recordings if traced.person == person]
        blocks = np.concatenate([block_power(values[traced.ticks], encoding.tick_s) for traced in own])
        source = own[0].name + (f" and {person or 'its person'}'s other recordings" if len(own) > 1 else "")
        gains[person] = measure_gains(blocks, encoding, source)
    return gains


def _retrace(
    items: Sequence[Labelled], recordings: Sequence[TracedRecording], encoding: Encoding, gains: dict[str, Gains]
) -> Array:
    """An encoding that fuses the samples themselves needs the gains before it can be traced."""
    stored = DiskArray()
    for item, traced in zip(items, recordings, strict=True):
        stored.add(trace_of(item.read(), encoding, gains[traced.person]).values)
    return stored.whole()

"""Turns labelled recordings into traces, each scaled by its person's gains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgvision.arrays import Array
from emgvision.data.disk_array import DiskArray
from emgvision.data.folders import Labelled
from emgvision.data.model_card import Card, person_key
from emgvision.events import Event, class_index
from emgvision.imaging.calibration import block_power, block_ticks, fit_scale, importance, measure_gains
from emgvision.imaging.settings import Encoding
from emgvision.imaging.stack import Stack
from emgvision.imaging.trace import Gains, painter_for, trace_of
from emgvision.recording import person_of


@dataclass(frozen=True, eq=False)
class TracedRecording:
    """A labelled recording, traced. Its ticks begin at `offset` in the corpus's `values`."""

    name: str
    person: str
    events: tuple[Event, ...]
    offset: int
    missing: Array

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
    for item in (*train, *validation):
        recording = item.read()
        simulated |= recording.simulated
        trace = trace_of(recording, Stack(encoding), Gains.neutral(encoding))
        owner = person_key(person or person_of(item.path))
        recordings.append(TracedRecording(item.path.name, owner, item.events, stored.length, trace.missing))
        stored.add(trace.values)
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
    if not keep_scale:
        encoding = with_fitted_scale(encoding, values, training, classes)
    if encoding.name != "stack":
        values = _retrace([*train, *validation], recordings, encoding, gains)
    means, peaks = angle_summary([event for traced in training for event in traced.events], classes)
    card = Card(classes, encoding, median, people, means, peaks, simulated=simulated)
    return card, values, recordings


def with_fitted_scale(
    encoding: Encoding, values: Array, recordings: Sequence[TracedRecording], classes: Sequence[str]
) -> Encoding:
    blocks, labels = labelled_blocks(values, recordings, classes, encoding.tick_s)
    return fit_scale(
        encoding, blocks, importance(10 * np.log10(blocks.mean(axis=2, dtype=np.float64) + 1e-12), labels).tolist()
    )


def angle_summary(events: Sequence[Event], classes: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
    """Each motion's mean and largest angle, where it has any."""
    index = class_index(classes)
    angles: dict[str, list[float]] = {}
    for event in events:
        if event.angle_deg is not None:
            angles.setdefault(classes[index[event.motion.casefold()]], []).append(event.angle_deg)
    return {motion: float(np.mean(found)) for motion, found in angles.items()}, {m: max(a) for m, a in angles.items()}


def labelled_blocks(
    values: Array, recordings: Sequence[TracedRecording], classes: Sequence[str], tick_s: float
) -> tuple[Array, Array]:
    """Quarter-second means of the takes' power, and the class at the middle of each, -1 at rest."""
    index, blocks, labels = class_index(classes), [], []
    for traced in recordings:
        blocks.append(block_power(values[traced.ticks], tick_s).astype(np.float32))
        times_s = (np.arange(len(blocks[-1])) + 0.5) * block_ticks(tick_s) * tick_s
        labels.append(np.full(len(times_s), -1))
        for event in traced.events:
            labels[-1][slice(*np.searchsorted(times_s, [event.onset_s, event.end_s]))] = index[event.motion.casefold()]
    return np.concatenate(blocks), np.concatenate(labels)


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
        stored.add(trace_of(item.read(), painter_for(encoding), gains[traced.person]).values)
    return stored.whole()

"""Turns labelled recordings into traces to train on, and settles how they are drawn."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emgvision.arrays import Array
from emgvision.data.folders import Labelled
from emgvision.dsp.quality import is_flat
from emgvision.dsp.spectrum import find_mains_hz, power_spectrum
from emgvision.errors import DataError, SettingsError
from emgvision.evaluation.evaluate import Case
from emgvision.events import Event, class_index, motion_classes
from emgvision.imaging.calibration import block_power, block_ticks, fit_scale, importance, measure_gains
from emgvision.imaging.settings import MIN_RATE_HZ, WINDOW_RANGE_S, Encoding
from emgvision.imaging.stack import Stack
from emgvision.imaging.trace import Gains, Trace, painter_for, trace_of
from emgvision.recording import channel_key, person_of
from emgvision.runtime.card import Card, person_key
from emgvision.training.shelf import Shelf

log = logging.getLogger(__name__)

FEW_EXAMPLES = 2
_SURVEYED_RECORDINGS = 8
_SURVEYED_SAMPLES = 1 << 18


@dataclass(frozen=True, eq=False)
class Take:
    """A labelled recording, traced. Its ticks begin at `offset` in the corpus's `values`."""

    name: str
    person: str
    events: tuple[Event, ...]
    offset: int
    missing: Array

    @property
    def ticks(self) -> slice:
        return slice(self.offset, self.offset + len(self.missing))


@dataclass(frozen=True, eq=False)
class Corpus:
    """`values` holds every trace, end to end; on the disk, where they outgrow memory."""

    card: Card
    values: Array
    train: list[Take]
    validation: list[Take]

    def cases(self, takes: Sequence[Take]) -> list[Case]:
        return [Case(take.name, Trace(self.values[take.ticks], take.missing), take.events) for take in takes]


def named_channels(choice: str, items: Sequence[Labelled]) -> Sequence[str]:
    """`all`, or names with commas between."""
    if choice == "all":
        return common_channels(items)
    names = [name.strip() for name in choice.split(",")]
    if not all(names) or len(set(map(channel_key, names))) < len(names):
        raise SettingsError(f'--channels is "{choice}". Give all, or distinct names with commas between.')
    return names


def common_channels(items: Sequence[Labelled]) -> tuple[str, ...]:
    """The EMG channels, which every recording must share. Those that are flat in all of them are left out."""
    names: dict[str, str] = {}
    alive: set[str] = set()
    for item in items:
        channels = item.read().of_kind("emg")
        own = {channel_key(channel.name): channel.name for channel in channels}
        names = names or own
        if own.keys() != names.keys():
            raise DataError(
                f"The recordings' channels differ: {items[0].path} has {', '.join(names.values())}, and "
                f"{item.path} has "
                f"{', '.join(own.values())}. Rename them with --channel-map, or choose shared ones with --channels."
            )
        alive |= {channel_key(channel.name) for channel in channels if not is_flat(channel.samples[:_SURVEYED_SAMPLES])}
    if not alive:
        raise DataError(f"Every EMG channel is flat, in {items[0].path} and the rest. Check the sensors.")
    if flat := [name for key, name in names.items() if key not in alive]:
        log.warning("Left out, because flat in every recording: %s.", ", ".join(flat))
    return tuple(name for key, name in names.items() if key in alive)


def plan_encoding(items: Sequence[Labelled], name: str, channels: Sequence[str]) -> Encoding:
    """The filters fit the slowest channel and the mains found. The window is about twice a long motion."""
    first = items[0].read().emg(channels)
    rates, spectra = [], []
    for index, item in enumerate(items):
        recording = item.read()
        rates.append((min(channel.rate_hz for channel in recording.emg_channels(channels)), item.path))
        if index % max(1, len(items) // _SURVEYED_RECORDINGS) == 0:
            emg = recording.emg(channels)
            spectra += [power_spectrum(row, emg.rate_hz) for row in emg.read(0, _SURVEYED_SAMPLES)]
    rate_hz, slowest = min(rates)
    if rate_hz < MIN_RATE_HZ:
        raise DataError(f"{slowest} is sampled at {rate_hz:g} Hz. Raw EMG needs at least {MIN_RATE_HZ:g} Hz.")
    durations = [event.duration_s for item in items for event in item.events] or [3.0]
    window_s = float(np.clip(2.2 * np.percentile(durations, 90), *WINDOW_RANGE_S))
    return Encoding.plan(name, first.names, first.unit, rate_hz, find_mains_hz(spectra), window_s)


def build_corpus(
    train: Sequence[Labelled],
    validation: Sequence[Labelled],
    encoding: Encoding,
    classes: tuple[str, ...],
    *,
    person: str | None = None,
    keep_scale: bool = False,
) -> Corpus:
    """Gains, fusion weights and scale come from `train` alone, but for the gains of people who are not in it.

    `keep_scale` leaves the encoding as it is, for a model that has already learned to read it.
    """
    shelf, takes, simulated = Shelf(), [], False
    for item in (*train, *validation):
        recording = item.read()
        simulated |= recording.simulated
        trace = trace_of(recording, Stack(encoding), Gains.neutral(encoding))
        owner = person_key(person or person_of(item.path))
        takes.append(Take(item.path.name, owner, item.events, shelf.length, trace.missing))
        shelf.add(trace.values)
    values, training = shelf.whole(), takes[: len(train)]

    gains = _gains(values, takes[len(train) :], encoding) | _gains(values, training, encoding)
    # Gains from rest alone would draw a person's rest as effort, so such a person gets the median.
    moving = {
        take.person for take, item in zip(takes, (*train, *validation), strict=True) if item.events or not item.reviewed
    }
    people = {take.person: gains[take.person] for take in training if take.person in moving}
    median = Gains(np.median([own.values for own in (people or gains).values()], axis=0), encoding.unit)
    gains |= dict.fromkeys(gains.keys() - moving, median)
    for take in takes:
        values[take.ticks] *= np.square(gains[take.person].values).astype(np.float32)
    if not keep_scale:
        encoding = _weighed(encoding, values, training, classes)
    if encoding.name != "stack":
        values = _retrace([*train, *validation], takes, encoding, gains)
    means, peaks = angle_summary([event for take in training for event in take.events], classes)
    card = Card(classes, encoding, median, people, means, peaks, simulated=simulated)
    return Corpus(card, values, training, takes[len(train) :])


def with_channels(corpus: Corpus, indices: Sequence[int]) -> Corpus:
    """A `stack` corpus of some of the channels, with weights and a scale of their own. It is for drawing only."""
    encoding = corpus.card.signal_encoding("The data")
    names = tuple(encoding.channels[index] for index in indices)
    encoding = replace(encoding, channels=names, weights=(1 / len(names),) * len(names))
    values = corpus.values[:, indices]
    return replace(
        corpus,
        values=values,
        card=Card(corpus.card.classes, _weighed(encoding, values, corpus.train, corpus.card.classes)),
    )


def _weighed(encoding: Encoding, values: Array, takes: Sequence[Take], classes: Sequence[str]) -> Encoding:
    blocks, labels = labelled_blocks(values, takes, classes, encoding.tick_s)
    return fit_scale(
        encoding, blocks, importance(10 * np.log10(blocks.mean(axis=2, dtype=np.float64) + 1e-12), labels).tolist()
    )


def training_classes(motions: Sequence[str], source: object) -> tuple[str, ...]:
    if not motions:
        raise DataError(f"The labels in {source} hold no events. Label some motions with `emgvision label`.")
    classes = motion_classes(motions)
    counts = Counter(motion.casefold() for motion in motions)
    usual = max(counts.values())
    for motion in classes:
        if (count := counts[motion.casefold()]) < FEW_EXAMPLES or count < min(5, usual / 3):
            log.warning(
                '"%s" has only %d example(s), too few to learn well. Record more, or check its spelling.', motion, count
            )
    return classes


def angle_summary(events: Sequence[Event], classes: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
    """Each motion's mean and largest angle, where it has any."""
    index = class_index(classes)
    angles: dict[str, list[float]] = {}
    for event in events:
        if event.angle_deg is not None:
            angles.setdefault(classes[index[event.motion.casefold()]], []).append(event.angle_deg)
    return {motion: float(np.mean(found)) for motion, found in angles.items()}, {m: max(a) for m, a in angles.items()}


def labelled_blocks(values: Array, takes: Sequence[Take], classes: Sequence[str], tick_s: float) -> tuple[Array, Array]:
    """Quarter-second means of the takes' power, and the class at the middle of each, -1 at rest."""
    index, blocks, labels = class_index(classes), [], []
    for take in takes:
        blocks.append(block_power(values[take.ticks], tick_s).astype(np.float32))
        times_s = (np.arange(len(blocks[-1])) + 0.5) * block_ticks(tick_s) * tick_s
        labels.append(np.full(len(times_s), -1))
        for event in take.events:
            labels[-1][slice(*np.searchsorted(times_s, [event.onset_s, event.end_s]))] = index[event.motion.casefold()]
    return np.concatenate(blocks), np.concatenate(labels)


def _gains(values: Array, takes: Sequence[Take], encoding: Encoding) -> dict[str, Gains]:
    gains = {}
    for person in dict.fromkeys(take.person for take in takes):
        own = [take for take in takes if take.person == person]
        blocks = np.concatenate([block_power(values[take.ticks], encoding.tick_s) for take in own])
        source = own[0].name + (f" and {person or 'its person'}'s other recordings" if len(own) > 1 else "")
        gains[person] = measure_gains(blocks, encoding, source)
    return gains


def _retrace(items: Sequence[Labelled], takes: Sequence[Take], encoding: Encoding, gains: dict[str, Gains]) -> Array:
    """An encoding that fuses the samples themselves needs the gains before it can be traced."""
    shelf = Shelf()
    for item, take in zip(items, takes, strict=True):
        shelf.add(trace_of(item.read(), painter_for(encoding), gains[take.person]).values)
    return shelf.whole()


def adopt(base: Encoding | None, planned: Encoding) -> Encoding | None:
    """The base model's way of drawing, where the new data can be drawn that way."""
    if (
        base is None
        or base.name != planned.name
        or sorted(map(channel_key, base.channels)) != sorted(map(channel_key, planned.channels))
        or base.bands_hz != planned.bands_hz
    ):
        return None
    tick_s = max(1, round(base.tick_s * planned.rate_hz)) / planned.rate_hz
    notches = planned.notches_hz if len(planned.notches_hz) > 2 else base.notches_hz
    return replace(base, unit=planned.unit, rate_hz=planned.rate_hz, tick_s=tick_s, notches_hz=notches)

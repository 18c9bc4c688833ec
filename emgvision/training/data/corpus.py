"""The traces that a run learns from and is validated on."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from emgvision.arrays import Array
from emgvision.errors import DataError
from emgvision.events import motion_classes
from emgvision.imaging.gains import LabelledPower, with_fitted_scale
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import Trace
from emgvision.model.card import Card
from emgvision.model.traced_recordings import TracedRecording
from emgvision.recording import channel_key
from emgvision.studies.evaluation.evaluate import Case

log = logging.getLogger(__name__)

FEW_EXAMPLES = 2


@dataclass(frozen=True, eq=False)
class Corpus:
    """`values` holds every trace, end to end; on the disk, where they outgrow memory."""

    card: Card
    values: Array
    train: list[TracedRecording]
    validation: list[TracedRecording]

    def trace(self, traced: TracedRecording) -> Trace:
        return Trace(self.values[traced.ticks], traced.missing, moments=traced.moments)

    @property
    def train_powers(self) -> list[LabelledPower]:
        return [(self.values[traced.ticks], traced.events) for traced in self.train]

    def cases(self, recordings: Sequence[TracedRecording], card: Card) -> list[Case]:
        """`recordings` as the model with this `card` is evaluated on them."""
        return [
            Case(one.name, self.trace(one), one.events, card.stored_fit(one.person), one.angles_deg)
            for one in recordings
        ]


def with_channels(corpus: Corpus, indices: Sequence[int]) -> Corpus:
    """A `stack` `corpus` of the channels at `indices`, with their own weights and scale, for drawing only."""
    encoding = corpus.card.signal_encoding("The data")
    names = tuple(encoding.channels[index] for index in indices)
    encoding = replace(encoding, channels=names, sensors=(), weights=(1 / len(names),) * len(names))
    chosen, classes = replace(corpus, values=corpus.values[:, indices]), corpus.card.classes
    return replace(chosen, card=Card(classes, with_fitted_scale(encoding, chosen.train_powers, classes)))


def training_classes(motions: Sequence[str], source: object) -> tuple[str, ...]:
    """Find the classes among the labels' `motions`, and warn of rare ones. `source` names the data."""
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


def adopt(base: Encoding | None, planned: Encoding) -> Encoding | None:
    """The `base` model's way of drawing, where the data of the `planned` one can be drawn that way."""
    if (
        base is None
        or base.name != planned.name
        or sorted(map(channel_key, base.channels)) != sorted(map(channel_key, planned.channels))
        or base.bands_hz != planned.bands_hz
    ):
        return None
    tick_s = max(1, round(base.tick_s * planned.rate_hz)) / planned.rate_hz
    notches = planned.notches_hz if len(planned.notches_hz) > 2 else base.notches_hz
    by_name = dict(zip(map(channel_key, planned.channels), planned.sensors, strict=False))
    sensors = tuple(by_name[channel_key(name)] for name in base.channels) if by_name else ()
    return replace(base, unit=planned.unit, rate_hz=planned.rate_hz, tick_s=tick_s, notches_hz=notches, sensors=sensors)

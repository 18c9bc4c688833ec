"""A recording as it was stored, with its names and units, and its EMG on one clock."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Protocol, Self

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DataError
from emgvision.events import Event, composed
from emgvision.labels import LabelChoice, LabelTrack, annotation_tracks
from emgvision.missing import dropout_samples, quiet_step, rests_at_zero, rounding_noise
from emgvision.tags import PERSON, tags_of

Kind = Literal["emg", "angle", "other"]
PIECE_SAMPLES = 1 << 17
_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_SPELLINGS = {
    "V": ("v", "volt", "volts"),
    "mV": ("mv", "millivolt", "millivolts"),
    "uV": ("uv", "\N{GREEK SMALL LETTER MU}v", "microvolt", "microvolts"),
    "nV": ("nv",),
    "count": ("count", "counts", "adc", "lsb", "digital"),
    "deg": ("deg", "degree", "degrees", "°"),
    "rad": ("rad", "radian", "radians"),
    "%": ("percent", "per cent"),
}
_BY_SPELLING = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
_NO_UNIT = ("-", "*", "n/a", "none", "no_units")
EMG_UNITS = (*_VOLTS, "count")


class Samples(Protocol):
    """An array, or a stand-in that fetches slices from the disk."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Channel:
    """`samples[:]` gives the stored values, in `unit`, which is None where the file does not say.

    Where the user has named it or its sensor, `source_name` is what its device or its file calls it. `sensor` is the
    unit that it comes from, where its file says so.
    """

    name: str
    kind: Kind
    rate_hz: float
    unit: str | None
    samples: Samples
    source_name: str | None = None
    sensor: str = ""

    @property
    def plain_name(self) -> str:
        return plain_name(self.name, self.source_name)

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz


@dataclass(frozen=True, eq=False)
class Emg:
    """Chosen EMG channels at one rate and in one unit. NaN is missing data."""

    channels: tuple[Channel, ...]
    rate_hz: float
    unit: str | None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @cached_property
    def coarse(self) -> bool:
        """Whether the values are counts, whole or scaled, among which runs of zeros are ordinary."""
        head = np.nan_to_num(self.channels[0].samples[:4096])
        is_whole = self.unit == "count" or bool(head.any() and np.array_equal(head, np.rint(head)))
        return is_whole or any(rests_at_zero(one.samples, dropout_samples(self.rate_hz)) for one in self.channels)

    def __len__(self) -> int:
        return max(len(channel.samples) for channel in self.channels)

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """The samples from `start` to before `stop`, as float32 [channels, samples]."""
        stop = len(self) if stop is None else min(stop, len(self))
        block = np.empty((len(self.channels), max(0, stop - start)), np.float32)
        for row, channel in zip(block, self.channels, strict=True):
            values = channel.samples[start:stop]
            np.multiply(values, unit_factor(channel.unit, self.unit) or 1.0, out=row[: len(values)])
            row[len(values) :] = np.nan
        return block

    def pieces(self, size: int = PIECE_SAMPLES) -> Iterator[Array]:
        """The samples as the filters take them, `size` at a time.

        A rest that is too quiet for its converter gets back the noise that was rounded away, so that it is no dropout.
        """
        steps = self._quiet_steps
        for start in range(0, len(self), size):
            piece = self.read(start, start + size)
            if steps.any():
                piece += steps[:, None] * rounding_noise(start, piece.shape[1], len(steps))
            yield piece

    @cached_property
    def _quiet_steps(self) -> Array:
        steps = np.array([quiet_step(channel.samples) for channel in self.channels], np.float32)
        return steps * np.array([unit_factor(one.unit, self.unit) or 1.0 for one in self.channels], np.float32)


@dataclass(frozen=True, eq=False)
class Recording:
    """The signals of one file or one array.

    Attributes:
        path: Its file, or a name for messages.
        channels: Each has a `name`, a `kind`, its own `rate_hz`, a `unit` and `samples`.
        annotations: The events that the file holds.
        simulated: Whether our simulator made it.
        is_stored: Whether it was read from `path`, so that the files beside that are about it.
        text_encoding: The code page of those files, where they are not Unicode.
        tracks: Internal: the file's series of labels.
        label_choice: Internal: chooses among those.
        start_s: The time of the first sample, where the file has a clock.
        read_alike: Internal: opens another file as this one was opened.
    """

    path: Path
    channels: tuple[Channel, ...]
    annotations: tuple[Event, ...] = ()
    simulated: bool = False
    is_stored: bool = False
    text_encoding: str | None = None
    tracks: tuple[LabelTrack, ...] = ()
    label_choice: LabelChoice = field(default_factory=LabelChoice)
    start_s: float | None = None
    read_alike: "Callable[[Path], Recording] | None" = field(default=None, repr=False)

    @classmethod
    def from_array(
        cls, samples: Array, rate_hz: float, names: Sequence[str], unit: str | None, path: str | Path = "array"
    ) -> Self:
        """Make a recording of EMG in memory.

        `samples` is [channels, n] at `rate_hz`, with a channel for each of `names`. `unit` is "V", "mV", "uV", "count"
        or None. `path` names it in messages, and its `sub-…` says whose it is.
        """
        if np.ndim(samples) != 2 or len(samples) != len(names) or not rate_hz > 0:
            raise DataError(
                f"{path} has the shape {np.shape(samples)}, {len(names)} names and a rate of {rate_hz} Hz. "
                "Give [channels, samples], a name for each channel and a positive rate."
            )
        rows = zip(names, np.asarray(samples), strict=True)
        return cls(Path(path), tuple(Channel(name, "emg", rate_hz, unit, row) for name, row in rows))

    @classmethod
    def from_mne(cls, raw: Any, picks: Sequence[str] | None = None, path: str | Path = "raw") -> Self:
        """Make a recording of an MNE `raw`, with its annotations as labels.

        `picks` are the names of the EMG channels. By default they are those of the type "emg" that are not marked as
        bad. `path` names it in messages, and its `sub-…` says whose it is.
        """
        kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        names = list(picks or (name for name, kind in kinds.items() if kind == "emg" and name not in raw.info["bads"]))
        if not names or not kinds.keys() >= set(names):
            raise DataError(f"{path} has no such EMG channels. Give picks= from: {', '.join(list(kinds)[:40])}.")
        recording = cls.from_array(raw.get_data(names).astype(np.float32), float(raw.info["sfreq"]), names, "V", path)
        # MNE's onsets count from the start of the measurement, also where that has been cropped away.
        notes = [
            (float(note["onset"] - raw.first_time), float(note["duration"]), str(note["description"]))
            for note in raw.annotations
        ]
        events, tracks = annotation_tracks(notes, path)
        return replace(recording, annotations=events, tracks=tuple(tracks))

    @property
    def duration_s(self) -> float:
        return max(channel.duration_s for channel in self.of_kind("emg") or self.channels)

    @property
    def person(self) -> str | None:
        return self.tags.get(PERSON)

    @property
    def tags(self) -> dict[str, str]:
        """What its path says of it, such as its "person" and its "sitting"."""
        return tags_of(self.path, self.label_choice.pattern)

    def of_kind(self, kind: Kind) -> tuple[Channel, ...]:
        """The channels of this `kind`: "emg", "angle" or "other"."""
        return tuple(channel for channel in self.channels if channel.kind == kind)

    def emg(self, names: Sequence[str] | None = None, sensors: Sequence[str] = ()) -> Emg:
        """The EMG channels with these `names`, or all, at the fastest one's rate and in the first one's unit.

        `sensors` are their source's own names for them, where a model has stored those.
        """
        chosen = self.of_kind("emg") if names is None else self.emg_channels(names, sensors)
        for channel in chosen:
            if unit_factor(channel.unit, chosen[0].unit) is None:
                raise DataError(
                    f'{self.path} has "{chosen[0].name}" in {chosen[0].unit or "no unit"} and "{channel.name}" in '
                    f"{channel.unit or 'no unit'}. State the missing unit with --unit, or choose with --channels."
                )
        rate_hz = max(channel.rate_hz for channel in chosen)
        return Emg(tuple(_at_rate(channel, rate_hz) for channel in chosen), rate_hz, chosen[0].unit)

    def emg_channels(self, names: Sequence[str], sensors: Sequence[str] = ()) -> tuple[Channel, ...]:
        """The channels that `emg` takes for these `names` and `sensors`, as they are stored."""
        own = self.of_kind("emg")
        rows = find_channels([(channel.name, channel.source_name) for channel in own], names, sensors)
        for name, sensor, row in zip(names, sensors or names, rows, strict=True):
            if row is None:
                needed = f'"{name}"' if sensor == name else f'"{sensor}" (for "{name}")'
                raise DataError(
                    f"{self.path} has no EMG channel {needed}, which the model needs. It has: "
                    f'{", ".join(channel.name for channel in own)}. Map them with --channel-map "THEIRS={name}".'
                )
        return tuple(own[row] for row in rows if row is not None)


def find_channels(
    offered: Sequence[tuple[str, str | None]], names: Sequence[str], sensors: Sequence[str] = ()
) -> list[int | None]:
    """The place of each of a model's channels among a source's, or None where it is not there.

    A channel that the user has given the model's name comes first, and then the sensor that the model was made with.

    Args:
        offered: Each channel's name, and the source's own name for it where the user has given it another.
        names: The model's names for its channels.
        sensors: The source's own name for each, when the model was made. By default they are the same.
    """
    keys = [(channel_key(name), source and channel_key(source)) for name, source in offered]
    wanted, rows = [channel_key(name) for name in names], []
    for name, sensor in zip(wanted, map(channel_key, sensors or names), strict=True):
        given = [row for row, (own, source) in enumerate(keys) if source and own == name]
        free = [(row, own, source) for row, (own, source) in enumerate(keys) if not (source and own in wanted)]
        same_sensor = [row for row, own, _ in free if own == sensor]
        # Such a name says nothing of the muscle, and may be another sensor's; or each file may name its sensor anew.
        if are_numbered_alike([name, sensor]) or plain_name(name, sensor) != name:
            others = [row for row, _, source in free if source == sensor]
        else:
            others = [row for row, own, _ in free if own == name]
        found = given or same_sensor or others
        rows.append(found[0] if len(found) == 1 else None)
    return [row if rows.count(row) == 1 else None for row in rows]


def plain_name(name: str, source_name: str | None) -> str:
    """A channel's name without its sensor's, where no other channel has that too: `EMG 1` of `bicep: EMG 1`."""
    return source_name if source_name and channel_key(name).endswith(f":{channel_key(source_name)}") else name


def are_numbered_alike(names: Sequence[str]) -> bool:
    """Whether `names` differ only in their numbers, as a device's own do."""
    return len({re.sub(r"[\d.]+", "", channel_key(name)) for name in names}) == 1


def channel_key(name: str) -> str:
    """The key of a channel's `name`, whatever its letter case and spacing."""
    return "".join(composed(name).split()).casefold()


def person_of(path: Path, pattern: str | None = None) -> str | None:
    """`sub-01`, by a `pattern`; or from the name of `path`, or else the nearest of its three folders that has one."""
    return tags_of(path, pattern).get(PERSON)


def tidy_unit(text: str | None) -> str | None:
    """Our spelling of the unit `text` if we know it, any other as written, and None for none."""
    text = (text or "").strip()
    if text.casefold() in _NO_UNIT:
        return None
    return _BY_SPELLING.get(text.casefold(), text or None)


def unit_factor(source: str | None, target: str | None) -> float | None:
    """What turns values in `source` into `target`, or None where nothing does."""
    if source == target:
        return 1.0
    if source in _VOLTS and target in _VOLTS:
        return _VOLTS[source] / _VOLTS[target]
    return None


def _at_rate(channel: Channel, rate_hz: float) -> Channel:
    if abs(channel.rate_hz / rate_hz - 1) < 1e-6:
        return channel
    from scipy.signal import resample_poly  # slow to import, and seldom needed

    ratio = Fraction(rate_hz / channel.rate_hz).limit_denominator(2000)
    stored = np.asarray(channel.samples[:], np.float32)
    gaps = ~np.isfinite(stored)
    offset = np.median(stored[~gaps]) if not gaps.all() else 0
    values = resample_poly(np.where(gaps, 0, stored - offset), ratio.numerator, ratio.denominator) + offset
    # Filtering would smear dropouts and flat stretches into something that looks alive, so they are copied.
    repeats = np.convolve(np.diff(stored, prepend=np.nan) == 0, np.ones(4))[: len(stored)]
    held = gaps | (repeats == 4)
    source = np.minimum(np.arange(len(values)) * ratio.denominator // ratio.numerator, len(stored) - 1)
    return replace(channel, rate_hz=rate_hz, samples=np.where(held[source], stored[source], values))

"""Reads a recording, and fills in what the file does not say."""

import codecs
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from emgvision.errors import FileFormatError, SettingsError
from emgvision.io.bids import with_sidecar
from emgvision.io.channels.choosing import choose_kinds, matches
from emgvision.io.channels.inertial import is_inertial
from emgvision.io.channels.naming import distinct_names, renamed, with_sensor
from emgvision.io.channels.siblings import shown_in_folder
from emgvision.io.formats import read_contents
from emgvision.io.label_columns import track_of
from emgvision.io.source import MAX_RATE_HZ, Contents, Hints, Stored, check_channel_count
from emgvision.labels import NAMES, LabelChoice, LabelTrack
from emgvision.recording import EMG_UNITS, Channel, Kind, Recording, channel_key, plain_name, tidy_unit
from emgvision.tags import MOTION, fields_of

log = logging.getLogger(__name__)

MIN_EMG_RATE_HZ = 50.0
_MOST_LISTED = 32


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read`, for code that opens many files."""

    rate_hz: float | None = None
    unit: str | None = None
    channel_map: Mapping[str, str] | None = None
    emg: Sequence[str] = ()
    text_encoding: str | None = None
    matrix: str | None = None
    labels: str | None = None
    label_map: Mapping[str, str] | None = None
    markers: str | None = None
    pattern: str | None = None

    def __post_init__(self) -> None:
        try:
            codecs.getincrementaldecoder(self.text_encoding or "utf-8")
            "".encode(self.text_encoding or "utf-8")
        except LookupError:
            raise SettingsError(
                f'--text-encoding is "{self.text_encoding}". Give a code page, such as gbk, big5, shift_jis, cp949 '
                "or cp1251."
            ) from None
        if self.rate_hz is not None and not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise SettingsError(f"--rate is {self.rate_hz:g}. Give a rate in Hz, above 0 and up to {MAX_RATE_HZ:g}.")
        if self.unit is not None and tidy_unit(self.unit) not in EMG_UNITS:
            raise SettingsError(f'--unit is "{self.unit}". Choose from: {", ".join(EMG_UNITS)}.')
        _ = self.label_choice, fields_of(self.pattern)  # each refuses an impossible one

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Take the options from a run's `settings`, which hold them under the same names."""
        given = {option.name: settings[option.name] for option in fields(cls) if option.name in settings}
        given["emg"] = emg_patterns(given.get("emg"))
        return cls(**given)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Take the options from the `keywords` that a program has given, which are those of `read`."""
        if unknown := keywords.keys() - {option.name for option in fields(cls)}:
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        names = {str(label): motion for label, motion in (keywords.get("label_map") or {}).items()}
        return cls.from_settings({**keywords, "label_map": names})

    def as_settings(self) -> dict[str, Any]:
        """The options that are set, as a run's settings hold them."""
        given = {option.name: getattr(self, option.name) for option in fields(self)} | {"emg": ",".join(self.emg)}
        return {name: value for name, value in given.items() if value}

    @property
    def label_choice(self) -> LabelChoice:
        labels = self.labels or (NAMES if MOTION in fields_of(self.pattern) else None)
        return LabelChoice(labels, self.label_map or {}, self.markers, self.pattern)

    @cached_property
    def _guesses(self) -> set[str]:
        return set()

    @property
    def describes_signal(self) -> bool:
        return bool(self.as_settings().keys() - {option.name for option in fields(LabelChoice)})

    def read(self, path: Path, *, is_part: bool = False) -> Recording:
        """Open the recording at `path`. One that `is_part` of a trial need not have EMG."""
        contents = read_contents(path, hints := Hints(self.rate_hz, self.text_encoding, self.matrix))
        stored = _with_rates(path, contents, hints)
        theirs = distinct_names(stored)
        shown = [with_sensor(*pair) for pair in zip(theirs, stored, strict=True)]
        plain = [plain_name(own, one.source_name) for own, one in zip(theirs, stored, strict=True)]
        names = renamed(path, shown, self.channel_map or {}, plain)
        mapped = {channel_key(old) for old in self.channel_map or {}}
        stored = [
            replace(one, source_name=one.source_name or own) if own != name or channel_key(own) in mapped else one
            for one, own, name in zip(stored, theirs, names, strict=True)
        ]
        both = list(zip(shown, names, strict=True))
        patterns = [one for one in self.emg if not is_part or any(matches(n, one) for n in (*plain, *shown, *names))]
        kinds, is_guess = choose_kinds(
            path, stored, both, patterns, lambda: shown_in_folder(path, stored, hints, _stored)
        )
        if self.emg and not patterns:
            kinds, is_guess = ["angle" if kind == "angle" else "other" for kind in kinds], False
        chosen = channel_key(self.labels) if self.labels else None
        kinds = ["other" if channel_key(name) == chosen else kind for name, kind in zip(names, kinds, strict=True)]
        channels = tuple(self._complete(path, *parts) for parts in zip(stored, names, kinds, strict=True))
        if "emg" not in kinds and not is_part:
            raise FileFormatError(
                f"{path} has no EMG. Its channels are: {_listed(names)}. "
                f'If some of them are EMG, name them, as in --emg "{names[0]}".'
                + " If it is a part of a trial, use `emgvision join`."
                * ("angle" in kinds or any(map(is_inertial, channels)))
            )
        fastest = max([c for c in channels if c.kind == "emg"] or channels, key=lambda channel: channel.rate_hz)
        stated_hz = fastest.rate_hz
        if self.rate_hz and abs(self.rate_hz / stated_hz - 1) > 0.005:
            log.warning("%s states a rate of %g Hz, which is used in place of --rate.", path, stated_hz)
        if is_guess:
            self._tell_guess(path, channels)
        recording = Recording(path, channels, contents.annotations, contents.simulated, True, self.text_encoding)
        tracks = _tracks(contents, recording, stated_hz, chosen)
        choice, start_s = self.label_choice, contents.start_s
        return replace(recording, tracks=tracks, label_choice=choice, start_s=start_s, read_alike=self.read)

    def _tell_guess(self, path: Path, channels: Sequence[Channel]) -> None:
        """Once for all the files of a folder that are alike."""
        taken, left = (_listed([c.name for c in channels if (c.kind == "emg") == is_emg]) for is_emg in (True, False))
        if (guess := f"Taken: {taken}. Left: {left or 'none'}.") not in self._guesses:
            self._guesses.add(guess)
            log.warning("%s does not say of every channel whether it is EMG. %s To choose, give --emg.", path, guess)

    def _complete(self, path: Path, stored: Stored, name: str, kind: Kind) -> Channel:
        rate_hz, unit = stored.rate_hz, tidy_unit(stored.unit)
        if rate_hz is None:
            raise FileFormatError(
                f"{path} has no time column or sampling rate that emgvision can find. Give the rate with --rate HZ."
            )
        if not (MIN_EMG_RATE_HZ if kind == "emg" else 0) < rate_hz <= MAX_RATE_HZ:
            raise FileFormatError(
                f'{path} gives "{name}" a rate of {rate_hz:g} Hz, which EMG cannot have. '
                'If its time column is not in seconds, put the unit in the header, as in "time (ms)", or give --rate.'
            )
        if kind == "emg":
            if self.unit and unit and unit != tidy_unit(self.unit):
                log.warning("%s states the unit %s, which is used in place of --unit.", path, unit)
            unit = unit or tidy_unit(self.unit)
        sensor = stored.sensor if stored.is_delsys else ""
        return Channel(name, kind, float(rate_hz), unit, stored.samples, stored.source_name, sensor)


def _with_rates(path: Path, contents: Contents, hints: Hints) -> list[Stored]:
    stored = [one for one in with_sidecar(path, contents.channels, hints.text_encoding) if len(one.samples)]
    check_channel_count(path, len(stored))
    if not stored:
        raise FileFormatError(f"{path} holds no samples. Export the recording again.")
    if empty := [channel.name for channel in contents.channels if not len(channel.samples)]:
        log.warning("%s has no samples for %s.", path, ", ".join(empty))
    if hints.rate_hz and all((channel.rate_hz or 0) <= MIN_EMG_RATE_HZ for channel in stored):
        stored = [replace(channel, rate_hz=None) for channel in stored]  # a time column that is not in seconds
    return [replace(channel, rate_hz=channel.rate_hz or hints.rate_hz) for channel in stored]


def _stored(path: Path, hints: Hints) -> list[Stored]:
    return _with_rates(path, read_contents(path, hints), hints)


def _tracks(contents: Contents, recording: Recording, rate_hz: float, chosen: str | None) -> tuple[LabelTrack, ...]:
    """The file's own, and the columns that look like labels or are `chosen`. Their rate is by default `rate_hz`."""
    columns = [
        replace(column, rate_hz=column.rate_hz if (column.rate_hz or 0) > MIN_EMG_RATE_HZ else rate_hz)
        for column in contents.label_columns
    ]
    columns += [
        Stored(one.name, one.samples, one.rate_hz) for one in recording.of_kind("other") if not is_inertial(one)
    ]
    tracks = (track_of(column, recording.duration_s, channel_key(column.name) == chosen) for column in columns)
    return (*contents.tracks, *filter(None, tracks))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED))


def read(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    unit: str | None = None,
    channel_map: Mapping[str, str] | None = None,
    emg: str | Sequence[str] = (),
    text_encoding: str | None = None,
    matrix: str | None = None,
    labels: str | None = None,
    label_map: Mapping[str, str] | Mapping[int, str] | None = None,
    markers: str | None = None,
    pattern: str | None = None,
) -> Recording:
    """Open a recording of any known format.

    Args:
        path: The file.
        rate_hz: The sampling rate, where the file states none or its clock is uneven.
        unit: The unit of the EMG, where the file states none: "V", "mV", "uV" or "count".
        channel_map: New names for channels, by the names in the file.
        emg: The names of the EMG channels, in which `*` and `?` stand for anything. By default they are found.
        text_encoding: The code page of a file that is not Unicode, such as "gbk" or "cp1251".
        matrix: The variable that holds the EMG, in a MAT, HDF5 or NPZ file; or the sheet of a workbook.
        labels: The column or stream whose labels a calibration takes. By default they are found.
        label_map: The motion for each of their codes or texts.
        markers: How markers with no duration become events: "pair" or "next".
        pattern: What its path says, as in "S{person}/day{sitting}/R_{repetition}_C_{motion}.csv".
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    return ReadOptions.from_keywords(given).read(Path(path))


def emg_patterns(given: str | Sequence[str] | None) -> list[str]:
    """The names in `given`, which is a list of them, or a text with commas between them."""
    return [name.strip() for name in (given.split(",") if isinstance(given, str) else given or ()) if name.strip()]

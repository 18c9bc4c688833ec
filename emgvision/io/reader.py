"""Tells a recording's format by its content, reads it, and fills in what the file does not say."""

import codecs
import importlib
import logging
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from emgvision.errors import EmgvisionError, FileFormatError, SettingsError
from emgvision.io.bids import with_sidecar
from emgvision.io.choosing import choose_kinds
from emgvision.io.naming import distinct_names, renamed
from emgvision.io.source import MAX_RATE_HZ, Contents, Hints, Stored, check_channel_count, check_size
from emgvision.recording import Channel, Kind, Recording, channel_key
from emgvision.units import EMG_UNITS, tidy_unit

log = logging.getLogger(__name__)

# In a folder, a file of the second list gives way to one of the first with the same name, which is its export.
SUFFIXES = (".edf", ".bdf", ".csv", ".tsv", ".txt", ".mat", ".npy", ".npz", ".c3d", ".acq")
SOURCE_SUFFIXES = (".hpf", ".xdf", ".hea", ".emt", ".lvm", ".anc", ".xlsx", ".h5")
MIN_EMG_RATE_HZ = 50.0
_MOST_LISTED = 32


def _is_acq(head: bytes) -> bool:
    return any(30 <= int.from_bytes(head[2:6], order) <= 250 for order in ("little", "big"))


_MAT_VERSIONS = (b"\0\1IM", b"\1\0MI", b"\0\2IM")  # other programs put a banner of their own before these
_EXPORT_FIRST = {
    ".shpf": "is in Trigno Discover's own closed format. Open it there and export it as CSV, or convert it with the "
    "Delsys File Utility.",
    ".xls": "is an old Excel workbook. Save it as .xlsx or CSV.",
}
# The module with the format's `read`, and a test on the first bytes. Whatever is left is tried as text.
_FORMATS: tuple[tuple[str, Callable[[bytes], object]], ...] = (
    ("edf", lambda head: head.startswith(b"\xffBIOSEMI") or re.match(rb"0 {7}[^\n\r]*$", head[:256])),
    ("matlab", lambda head: head.startswith((b"MATLAB 7.3 MAT", b"\x89HDF")) or head[124:128] in _MAT_VERSIONS),
    ("hpf", lambda head: head[16:20] == b"datx"),
    ("xdf", lambda head: head.startswith(b"XDF:")),
    ("numpy_files", lambda head: head.startswith((b"\x93NUMPY", b"PK\x03\x04"))),
    ("c3d", lambda head: head[1:2] == b"P" and 0 < head[0] < 32 and b"\0" in head),
    ("acq", _is_acq),
)


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read`, for code that opens many files."""

    rate_hz: float | None = None
    unit: str | None = None
    channel_map: Mapping[str, str] | None = None
    emg: Sequence[str] = ()
    text_encoding: str | None = None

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

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Take the options from a run's `settings`, which hold them under the same names."""
        given = {option.name: settings[option.name] for option in fields(cls) if option.name in settings}
        given["emg"] = emg_patterns(given.get("emg"))
        return cls(**given)

    @cached_property
    def _guesses(self) -> set[str]:
        return set()

    @property
    def says_anything(self) -> bool:
        return any(getattr(self, option.name) for option in fields(self))

    def read(self, path: Path) -> Recording:
        """Open the recording at `path`."""
        contents = _read_contents(path, Hints(self.rate_hz, self.text_encoding))
        stored = [
            channel for channel in with_sidecar(path, contents.channels, self.text_encoding) if len(channel.samples)
        ]
        check_channel_count(path, len(stored))
        if not stored:
            raise FileFormatError(f"{path} holds no samples. Export the recording again.")
        if empty := [channel.name for channel in contents.channels if not len(channel.samples)]:
            log.warning("%s has no samples for %s.", path, ", ".join(empty))
        if self.rate_hz and all((channel.rate_hz or 0) <= MIN_EMG_RATE_HZ for channel in stored):
            stored = [replace(channel, rate_hz=None) for channel in stored]  # a time column that is not in seconds
        stored = [replace(channel, rate_hz=channel.rate_hz or self.rate_hz) for channel in stored]
        theirs = distinct_names(stored)
        names = renamed(path, theirs, self.channel_map or {})
        mapped = {channel_key(old) for old in self.channel_map or {}}
        stored = [
            replace(channel, source_name=channel.source_name or own) if channel_key(own) in mapped else channel
            for channel, own in zip(stored, theirs, strict=True)
        ]
        kinds, is_guess = choose_kinds(path, stored, list(zip(theirs, names, strict=True)), self.emg)
        channels = tuple(self._complete(path, *parts) for parts in zip(stored, names, kinds, strict=True))
        if "emg" not in kinds:
            raise FileFormatError(
                f"{path} has no EMG. Its channels are: {_listed(names)}. "
                f'If some of them are EMG, name them, as in --emg "{names[0]}".'
            )
        stated_hz = max(channel.rate_hz for channel in channels if channel.kind == "emg")
        if self.rate_hz and abs(self.rate_hz / stated_hz - 1) > 0.005:
            log.warning("%s states a rate of %g Hz, which is used in place of --rate.", path, stated_hz)
        if is_guess:
            self._tell_guess(path, channels)
        return Recording(path, channels, contents.annotations, contents.simulated, True, self.text_encoding)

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
        return Channel(name, kind, float(rate_hz), unit, stored.samples, stored.source_name)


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
) -> Recording:
    """Open a recording of any known format.

    Args:
        path: The file.
        rate_hz: The sampling rate, where the file states none or its clock is uneven.
        unit: The unit of the EMG, where the file states none: "V", "mV", "uV" or "count".
        channel_map: New names for channels, by the names in the file.
        emg: The names of the EMG channels, in which `*` and `?` stand for anything. By default they are found.
        text_encoding: The code page of a file that is not Unicode, such as "gbk" or "cp1251".
    """
    return ReadOptions(rate_hz, unit, channel_map, emg_patterns(emg), text_encoding).read(Path(path))


def emg_patterns(given: str | Sequence[str] | None) -> list[str]:
    """Give the names in `given`, which is a list of them, or a text with commas between them."""
    return [name.strip() for name in (given.split(",") if isinstance(given, str) else given or ()) if name.strip()]


def _read_contents(path: Path, hints: Hints) -> Contents:
    if not path.is_file():
        raise FileFormatError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise FileFormatError(f"{path} cannot be opened: {error.strerror}. Close it in other programs.") from error
    if not head:
        raise FileFormatError(f"{path} is empty. Export the recording again.")
    module = next((name for name, matches in _FORMATS if matches(head)), "delimited")
    suffix = path.suffix.casefold()
    if suffix == ".hea" or (suffix == ".dat" and path.with_suffix(".hea").is_file()):
        module = "physionet"
    elif suffix in _EXPORT_FIRST and (suffix == ".shpf" or head.startswith(b"\xd0\xcf")) and module != "hpf":
        raise FileFormatError(f"{path} {_EXPORT_FIRST[suffix]}")
    reader = importlib.import_module(f"emgvision.io.{module}")
    try:
        contents: Contents = reader.read(path, hints)
    except (EmgvisionError, ImportError):
        raise
    except Exception as error:  # the format libraries raise all sorts on a damaged file
        raise FileFormatError(
            f"{path} is damaged or cut short ({type(error).__name__}: {str(error)[:200]}). Copy or export it again."
        ) from error
    return contents

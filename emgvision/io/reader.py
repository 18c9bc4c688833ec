"""Tells a recording's format by its content, reads it, and fills in what the file does not say."""

import importlib
import logging
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from emgvision.errors import EmgvisionError, FileFormatError, SettingsError
from emgvision.io.naming import name_channels
from emgvision.io.source import MAX_RATE_HZ, Contents, Stored, check_channel_count, check_size
from emgvision.recording import Channel, Kind, Recording
from emgvision.units import EMG_UNITS, tidy_unit

log = logging.getLogger(__name__)

SUFFIXES = (".edf", ".bdf", ".csv", ".tsv", ".txt", ".mat", ".npy", ".npz", ".c3d", ".acq")
MIN_EMG_RATE_HZ = 50.0


def _is_acq(head: bytes) -> bool:
    return any(30 <= int.from_bytes(head[2:6], order) <= 250 for order in ("little", "big"))


# The module with the format's `read`, and a test on the first bytes. Whatever is left is tried as text.
_FORMATS: tuple[tuple[str, Callable[[bytes], object]], ...] = (
    ("edf", lambda head: head.startswith(b"\xffBIOSEMI") or re.match(rb"0 {7}[^\n\r]*$", head[:256])),
    ("matlab", lambda head: head.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", b"\x89HDF"))),
    ("numpy_files", lambda head: head.startswith((b"\x93NUMPY", b"PK\x03\x04"))),
    ("c3d", lambda head: head[1:2] == b"P" and 0 < head[0] < 9),
    ("acq", _is_acq),
)


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read`, for code that opens many files."""

    rate_hz: float | None = None
    unit: str | None = None
    channel_map: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise SettingsError(f"--rate is {self.rate_hz:g}. Give a rate in Hz, above 0 and up to {MAX_RATE_HZ:g}.")
        if self.unit is not None and tidy_unit(self.unit) not in EMG_UNITS:
            raise SettingsError(f'--unit is "{self.unit}". Choose from: {", ".join(EMG_UNITS)}.')

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Take the options from a run's `settings`, which hold them under the same names."""
        return cls(**{option.name: settings[option.name] for option in fields(cls) if option.name in settings})

    def read(self, path: Path) -> Recording:
        contents = _read_contents(path)
        stored = [channel for channel in contents.channels if len(channel.samples)]
        check_channel_count(path, len(stored))
        if not stored:
            raise FileFormatError(f"{path} holds no samples. Export the recording again.")
        if empty := [channel.name for channel in contents.channels if not len(channel.samples)]:
            log.warning("%s has no samples for %s.", path, ", ".join(empty))
        if self.rate_hz and all((channel.rate_hz or 0) <= MIN_EMG_RATE_HZ for channel in stored):
            stored = [replace(channel, rate_hz=None) for channel in stored]  # a time column that is not in seconds
        named = name_channels(path, stored, self.channel_map or {})
        channels = tuple(self._complete(path, channel, *naming) for channel, naming in zip(stored, named, strict=True))
        if not any(channel.kind == "emg" for channel in channels):
            raise FileFormatError(
                f"{path} has no EMG. Its channels are: {', '.join(channel.name for channel in channels[:20])}. "
                f'If one of them is EMG, say so with --channel-map "{channels[0].name}=EMG {channels[0].name}".'
            )
        return Recording(path, channels, contents.annotations, contents.simulated, is_stored=True)

    def _complete(self, path: Path, stored: Stored, name: str, kind: Kind) -> Channel:
        rate_hz, unit = stored.rate_hz or self.rate_hz, tidy_unit(stored.unit)
        if rate_hz is None:
            raise FileFormatError(f"{path} states no sampling rate and has no time column. Give it with --rate HZ.")
        if not (MIN_EMG_RATE_HZ if kind == "emg" else 0) < rate_hz <= MAX_RATE_HZ:
            raise FileFormatError(
                f'{path} gives "{name}" a rate of {rate_hz:g} Hz, which EMG cannot have. '
                'If its time column is not in seconds, put the unit in the header, as in "time (ms)", or give --rate.'
            )
        if kind == "emg":
            if self.rate_hz and abs(self.rate_hz / rate_hz - 1) > 0.005:
                log.warning("%s states a rate of %g Hz, which is used in place of --rate.", path, rate_hz)
            if self.unit and unit and unit != tidy_unit(self.unit):
                log.warning("%s states the unit %s, which is used in place of --unit.", path, unit)
            unit = unit or tidy_unit(self.unit)
        return Channel(name, kind, float(rate_hz), unit, stored.samples)


def read(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    unit: str | None = None,
    channel_map: Mapping[str, str] | None = None,
) -> Recording:
    """Open a recording of any known format.

    `rate_hz` and `unit` apply only where the file states none. `channel_map` renames channels, from the file's
    names to yours.
    """
    return ReadOptions(rate_hz, unit, channel_map).read(Path(path))


def _read_contents(path: Path) -> Contents:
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
    reader = importlib.import_module(f"emgvision.io.{module}")
    try:
        contents: Contents = reader.read(path)
    except (EmgvisionError, ImportError):
        raise
    except Exception as error:  # the format libraries raise all sorts on a damaged file
        raise FileFormatError(
            f"{path} is damaged or cut short ({type(error).__name__}: {str(error)[:200]}). Copy or export it again."
        ) from error
    return contents

"""Gives each channel a distinct name, and decides whether it is EMG, an angle or something else."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from emgvision.errors import SettingsError
from emgvision.io.source import Stored
from emgvision.recording import Kind, channel_key
from emgvision.units import EMG_UNITS, tidy_unit


def _words(*words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(words)})(?![a-z])")


_ANGLE = re.compile(rf"angle|gonio|{_words('deg', 'degrees').pattern}")
_DERIVED = _words("rms", "envelope", "integrated", "iemg", "mvc", "acc", "gyro", "mag")
_OTHER = _words(
    *("acc[xyz]?", "accel[a-z]*", "gyro?[xyz]?", "gyroscope", "mag[xyz]?", "imu", "quat[a-z]*", "orientation"),
    *("roll", "pitch", "yaw", "ecg", "ekg", "eeg", "eog", "eda", "resp", "force", "torque", "moment", "load"),
    *("labels?", "class", "gesture", "motion", "target", "(re)?stimulus", "(re)?repetition", "trial", "subject"),
    *("trigger", "sync", "markers?", "events?", "status", "battery", "frame", "samples?", "index", "id", "unnamed"),
)
_SMOOTH = 0.02  # EMG changes from one sample to the next by far more than this share of its spread


def name_channels(path: Path, channels: Sequence[Stored], renames: Mapping[str, str]) -> list[tuple[str, Kind]]:
    stored_names = _distinct(channels)
    lookup = {channel_key(old): new.strip() for old, new in renames.items()}
    names = [lookup.get(channel_key(name), name) for name in stored_names]
    for key, count in Counter(map(channel_key, names)).items():
        if count > 1:
            twice = next(name for name in names if channel_key(name) == key)
            raise SettingsError(f'--channel-map gives two channels of {path} the name "{twice}". Give each its own.')

    found = [_kind_by_name(channel.name, channel) for channel in channels]
    # Beside channels that are called EMG, an unexplained input is more likely a switch or a goniometer.
    guess = "emg" not in found
    kinds: list[Kind] = []
    for channel, old, new, kind in zip(channels, stored_names, names, found, strict=True):
        kind = kind or ("emg" if guess and _looks_like_emg(channel) else "other")
        if new != old and kind != "angle":
            kind = "angle" if _ANGLE.search(new.casefold()) else "emg" if "emg" in new.casefold() else kind
        kinds.append(kind)
    return list(zip(names, kinds, strict=True))


def _distinct(channels: Sequence[Stored]) -> list[str]:
    plain = [" ".join(channel.name.split()) for channel in channels]
    names = plain
    # A serial number changes when a sensor is swapped, so it joins the name only where nothing else tells two apart.
    for sensors in (
        [re.sub(r"\s*\(\d+\)$", "", channel.sensor) for channel in channels],
        [channel.sensor for channel in channels],
    ):
        counts = Counter(map(channel_key, names))
        names = [
            f"{sensor}: {base}" if sensor and counts[channel_key(name)] > 1 else name
            for name, base, sensor in zip(names, plain, sensors, strict=True)
        ]
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[channel_key(name)] += 1
        if seen[channel_key(name)] > 1:
            names[index] = f"{name} #{seen[channel_key(name)]}"
    return names


def _kind_by_name(name: str, channel: Stored) -> Kind | None:
    unit, name = tidy_unit(channel.unit), name.casefold()
    signal = name.rpartition(":")[2]  # what comes before is the user's name for the sensor
    if unit in ("deg", "rad") or _ANGLE.search(signal):
        return "other" if _OTHER.search(signal) else "angle"
    if unit not in (None, *EMG_UNITS) and "emg" not in signal:
        return "other"
    if "emg" in signal:
        return "other" if _DERIVED.search(signal) or unit in ("%", "g", "G", "Hz") else "emg"
    return "other" if _OTHER.search(signal) else channel.kind


def _looks_like_emg(channel: Stored) -> bool:
    head = np.asarray(channel.samples[:50_000], np.float64)
    head = head[np.isfinite(head)]
    return len(head) < 200 or bool(np.diff(head).std() >= _SMOOTH * head.std())

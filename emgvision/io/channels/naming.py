"""Gives each channel of a file a distinct name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from emgvision.errors import SettingsError
from emgvision.io.source import Stored
from emgvision.recording import channel_key

_SERIAL = re.compile(r"\s*\(\d+\)$")
# What Delsys software calls a sensor that nobody has named.
_UNNAMED = re.compile(r"(trigno|avanti|sensor|mini|duo|quattro|galileo|snap|im|analog|adapter|[\W\d_])*", re.IGNORECASE)


def renamed(path: Path, names: Sequence[str], renames: Mapping[str, str], plain: Sequence[str] = ()) -> list[str]:
    """The `names` of the channels of `path` after the user's `renames`, which may use their `plain` names instead."""
    lookup = {channel_key(old): new.strip() for old, new in renames.items()}
    pairs = zip(names, plain or names, strict=True)
    names = [lookup.get(channel_key(name)) or lookup.get(channel_key(other), name) for name, other in pairs]
    for key, count in Counter(map(channel_key, names)).items():
        if count > 1:
            twice = next(name for name in names if channel_key(name) == key)
            raise SettingsError(f'--channel-map gives two channels of {path} the name "{twice}". Give each its own.')
    return names


def with_sensor(name: str, channel: Stored) -> str:
    """The distinct `name` of a channel, after its sensor's where the user has given that one."""
    sensor = _SERIAL.sub("", channel.sensor)
    is_named = channel.is_delsys and not _UNNAMED.fullmatch(sensor)
    return f"{sensor}: {name}" if is_named and not name.startswith((f"{sensor}:", f"{channel.sensor}:")) else name


def distinct_names(channels: Sequence[Stored]) -> list[str]:
    """The names of `channels`, with their sensors' where two are the same."""
    plain = [" ".join(channel.name.split()) for channel in channels]
    names = plain
    # A serial number changes when a sensor is swapped, so it joins the name only where nothing else tells two apart.
    for sensors in (
        [_SERIAL.sub("", channel.sensor) for channel in channels],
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

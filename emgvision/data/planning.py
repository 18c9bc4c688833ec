"""Chooses the channels, filters and window with which a folder of recordings is drawn."""

import logging
from collections.abc import Sequence

import numpy as np

from emgvision.data.labels.labelled import Labelled
from emgvision.dsp.quality import envelope_note, is_flat
from emgvision.dsp.spectrum import find_mains_hz, power_spectrum
from emgvision.errors import DataError, SettingsError
from emgvision.imaging.settings import MIN_RATE_HZ, WINDOW_RANGE_S, Encoding
from emgvision.recording import channel_key

log = logging.getLogger(__name__)

_SURVEYED_RECORDINGS = 8
_SURVEYED_SAMPLES = 1 << 18


def named_channels(choice: str, items: Sequence[Labelled]) -> Sequence[str]:
    """The channels of `items` that a `choice` names: "all", or names with commas between."""
    if choice == "all":
        return common_channels(items)
    names = [name.strip() for name in choice.split(",")]
    if not all(names) or len(set(map(channel_key, names))) < len(names):
        raise SettingsError(f'--channels is "{choice}". Give all, or distinct names with commas between.')
    return names


def common_channels(items: Sequence[Labelled]) -> tuple[str, ...]:
    """The EMG channels, which all `items` must share. Those that are flat in all of them are left out."""
    names: dict[str, str] = {}
    alive: set[str] = set()
    for item in items:
        channels = item.read().of_kind("emg")
        own = {channel_key(channel.plain_name): channel.name for channel in channels}
        names = names or own
        if own.keys() != names.keys():
            raise DataError(
                f"The recordings' channels differ: {items[0].path} has {', '.join(names.values())}, and "
                f"{item.path} has "
                f"{', '.join(own.values())}. Rename them with --channel-map, or choose shared ones with --channels."
                + " If they are parts of one trial, use `emgvision join`."
                * (not own.keys() & names.keys())
            )
        for key, channel in zip(own, channels, strict=True):
            if channel_key(names[key]) != channel_key(channel.name):  # the files call its sensor by several names
                names[key] = channel.plain_name
            if not is_flat(channel.samples[:_SURVEYED_SAMPLES]):
                alive.add(key)
    if not alive:
        raise DataError(f"Every EMG channel is flat, in {items[0].path} and the rest. Check the sensors.")
    if flat := [name for key, name in names.items() if key not in alive]:
        log.warning("Left out, because flat in every recording: %s.", ", ".join(flat))
    return tuple(name for key, name in names.items() if key in alive)


def plan_encoding(
    items: Sequence[Labelled], name: str, channels: Sequence[str], window_s: float | None = None
) -> Encoding:
    """Plan the encoding `name` for these `channels` of `items`. The filters fit the slowest, and the mains found.

    By default `window_s` is about twice a long motion.
    """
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
    if note := envelope_note(items[0].read().emg_channels(channels)):
        log.warning("In %s, %s", items[0].path, note)
    durations = [event.duration_s for item in items for event in item.events] or [3.0]
    window_s = window_s or float(np.clip(2.2 * np.percentile(durations, 90), *WINDOW_RANGE_S))
    planned = Encoding.plan(name, first.names, first.unit, rate_hz, find_mains_hz(spectra), window_s)
    return planned.made_with(item.read() for item in items)

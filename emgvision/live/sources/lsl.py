"""Lab Streaming Layer. Finding a stream asks the local network, unless `lsl_api.cfg` says otherwise."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DeviceError
from emgvision.io.channels.choosing import matches
from emgvision.live.sources.base import Source, SourceSettings
from emgvision.recording import channel_key, tidy_unit

log = logging.getLogger(__name__)

_FIND_S = 3.0
_READ_S = 0.05
_EMG_TYPES = ("", "emg")
_AMPLIFIER_TYPES = ("eeg", "exg")  # what general amplifiers, such as OpenBCI's, call every input


class _Channel(NamedTuple):
    name: str
    type: str
    unit: str | None


def load_pylsl() -> Any:
    """Import pylsl, which loads liblsl and reads its settings."""
    try:
        import pylsl
    except RuntimeError as error:
        raise DeviceError("pylsl cannot load liblsl. Install liblsl, and set PYLSL_LIB to its path.") from error
    return pylsl


class Lsl(Source):
    """Names, the unit and the rate come from the stream's description. Channels with no name are `EMG 1` and so on."""

    rate_remedy = "Mend the rate that the stream states, or give the true one with --rate."

    def __init__(self, address: str, settings: SourceSettings) -> None:
        self._pylsl, self._name, self._settings = load_pylsl(), address.removeprefix("lsl://"), settings
        self.label, self.names = address, ()
        self._inlet: Any = None

    def connect(self) -> None:
        info = self._open_inlet()
        rate_hz = self._settings.options.rate_hz or info.nominal_srate()
        if not rate_hz or info.channel_format() == self._pylsl.cf_string:
            raise DeviceError(
                f"{self.label} is not a stream of numbers at a steady rate. Choose the EMG stream, or give --rate."
            )
        if info.nominal_srate() not in (0, rate_hz):
            log.warning("%s states a rate of %g Hz. --rate is used in its place.", self.label, info.nominal_srate())
        channels = self._describe(info)
        names, units = tuple(channel.name for channel in channels), {emg.unit for emg in self._emg_among(channels)}
        if len(units) > 1:
            raise DeviceError(f"{self.label} has its EMG in {len(units)} units. Send it in one.")
        if self.names and (names, rate_hz, units) != (self.names, self.rate_hz, {self.unit}):
            raise DeviceError(f"{self.label} came back with other channels, or another rate or unit. Start again.")
        self.names, self.rate_hz, self.unit = names, rate_hz, units.pop()
        emg = self._emg_among(channels)
        self.kinds = ["emg" if one in emg else "angle" if one.unit == "deg" else "other" for one in channels]
        is_float = info.channel_format() in (self._pylsl.cf_float32, self._pylsl.cf_double64)
        self.coarse = self.unit == "count" or not is_float

    def read(self) -> Array | None:
        try:
            first, _ = self._inlet.pull_sample(_READ_S)
            rows = [] if first is None else [first, *self._inlet.pull_chunk(0.0, 4096)[0]]
        except RuntimeError as error:
            raise ConnectionError("the stream was lost") from error
        return np.array(rows, np.float32).reshape(-1, len(self.names)).T

    def close(self) -> None:
        if self._inlet is not None:
            self._inlet.close_stream()
            self._inlet = None

    def _open_inlet(self) -> Any:
        found = [info for info in self._pylsl.resolve_streams(1.0) if info.name() == self._name]
        found = found or [info for info in self._pylsl.resolve_streams(_FIND_S) if info.name() == self._name]
        if len(found) != 1:
            raise ConnectionError(f"{len(found)} streams have that name")
        try:
            self._inlet = self._pylsl.StreamInlet(found[0], max_buflen=10, recover=False)
            info = self._inlet.info(_FIND_S)
            self._inlet.open_stream(_FIND_S)
        except RuntimeError as error:
            raise ConnectionError(str(error)) from error
        return info

    def _describe(self, info: Any) -> list[_Channel]:
        channels, entry = [], info.desc().child("channels").child("channel")
        for index in range(info.channel_count()):
            name = entry.child_value("label") or f"EMG {index + 1}"
            unit = tidy_unit(entry.child_value("unit")) or tidy_unit(self._settings.options.unit)
            channels.append(_Channel(name, entry.child_value("type").casefold(), unit))
            entry = entry.next_sibling()
        return channels

    def _emg_among(self, channels: Sequence[_Channel]) -> list[_Channel]:
        """Those that the user or the model names, whatever their type; or else those whose type can be EMG."""
        asked_for = {*(self._settings.options.channel_map or {}), *(self._settings.channels or ())}
        keys = {channel_key(name) for name in asked_for}
        patterns = self._settings.options.emg
        named = [c for c in channels if channel_key(c.name) in keys or any(matches(c.name, one) for one in patterns)]
        if named and (self._settings.channels or patterns):
            return named
        if typed := [c for c in channels if c in named or (c.type in _EMG_TYPES and c.unit != "deg")]:
            return typed
        if inputs := [channel for channel in channels if channel.type in _AMPLIFIER_TYPES]:
            log.warning("%s has no channel of the type EMG, so its EEG channels are taken for muscles.", self.label)
            return inputs
        raise DeviceError(
            f'{self.label} has no channel of the type EMG. Name its muscles: --channel-map "{channels[0].name}=EMG 1".'
        )

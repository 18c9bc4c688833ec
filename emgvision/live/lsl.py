"""Lab Streaming Layer. Finding a stream asks the local network, unless `lsl_api.cfg` says otherwise."""

from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DeviceError
from emgvision.io import ReadOptions
from emgvision.live.sources import Source
from emgvision.units import tidy_unit

_FIND_S = 3.0


def make_source(address: str, options: ReadOptions, paced: bool) -> Source:
    return Lsl(address.removeprefix("lsl://"), options)


class Lsl(Source):
    """Names and the unit come from the stream's description. Channels with no name are `EMG 1` and so on."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        try:
            import pylsl
        except RuntimeError as error:
            raise DeviceError("pylsl cannot load liblsl. Install liblsl, and set PYLSL_LIB to its path.") from error
        self._pylsl, self._name, self._options = pylsl, name, options
        self.label, self.names = f"lsl://{name}", ()
        self._inlet: Any = None

    def connect(self) -> None:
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
        rate_hz = info.nominal_srate() or self._options.rate_hz
        if not rate_hz or info.channel_format() == self._pylsl.cf_string:
            raise DeviceError(
                f"{self.label} is not a stream of numbers at a steady rate. Choose the EMG stream, or give --rate."
            )
        names, units, channel = [], set(), info.desc().child("channels").child("channel")
        for index in range(info.channel_count()):
            names.append(channel.child_value("label") or f"EMG {index + 1}")
            if channel.child_value("type").casefold() in ("", "emg"):
                units.add(tidy_unit(channel.child_value("unit")) or tidy_unit(self._options.unit))
            channel = channel.next_sibling()
        if len(units) != 1:
            raise DeviceError(f"{self.label} has its EMG in {len(units)} units. Send it in one, with the type EMG.")
        if self.names and (tuple(names), rate_hz, {self.unit}) != (self.names, self.rate_hz, units):
            raise DeviceError(f"{self.label} came back with other channels, or another rate or unit. Start again.")
        self.names, self.rate_hz, self.unit = tuple(names), rate_hz, units.pop()
        self.coarse = self.unit == "count" or info.channel_format() not in (
            self._pylsl.cf_float32,
            self._pylsl.cf_double64,
        )

    def read(self) -> Array | None:
        try:
            first, _ = self._inlet.pull_sample(0.05)
            rows = [] if first is None else [first, *self._inlet.pull_chunk(0.0, 4096)[0]]
        except RuntimeError as error:
            raise ConnectionError("the stream was lost") from error
        return np.array(rows, np.float32).reshape(-1, len(self.names)).T

    def close(self) -> None:
        if self._inlet is not None:
            self._inlet.close_stream()
            self._inlet = None

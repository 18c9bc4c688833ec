"""A recording, played as if it came from a device."""

import time
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.io.channels.inertial import is_inertial, name_with_sensor
from emgvision.live.sources.base import Source, SourceSettings

_PACKET_S = 0.005
_UNPACED_CHUNK_S = 0.25


class Replay(Source):
    """It plays at the pace of a device, or as fast as it is taken."""

    is_live = False

    def __init__(self, address: str, settings: SourceSettings) -> None:
        recording = settings.options.read(Path(address))
        emg = recording.emg(settings.channels, settings.sensors)
        self.label, self.names, self.person = address, settings.channels or emg.names, recording.person
        self.source_names = [channel.source_name or channel.name for channel in emg.channels]
        self.rate_hz, self.unit, self.coarse = emg.rate_hz, emg.unit, emg.coarse
        self._pieces, self._piece = emg.pieces(1 << 14), np.empty((len(self.names), 0), np.float32)
        self.simulated = recording.simulated
        angles = [one for one in recording.of_kind("angle") if settings.with_angles and one.unit in ("deg", None)]
        inertial = [one for one in recording.channels if settings.with_inertial and is_inertial(one)]
        self.inertial_units = {name_with_sensor(one): one.unit for one in inertial}
        self._slower = [(one.rate_hz, np.asarray(one.samples[:])) for one in (*angles, *inertial)]
        if self._slower:
            self.kinds = [one.kind for one in (*emg.channels, *angles, *inertial)]
            self.source_names += (names := [*(one.name for one in angles), *self.inertial_units])
            self.names = (*self.names, *names)
        self._paced, self._played, self._began = settings.paced, 0, 0.0

    def connect(self) -> None:
        pass

    def read(self) -> Array | None:
        self._began = self._began or time.perf_counter()
        if not self._piece.shape[1]:
            if (piece := next(self._pieces, None)) is None:
                return None
            self._piece = piece
        if self._paced:
            time.sleep(_PACKET_S)
            due = int((time.perf_counter() - self._began) * self.rate_hz) - self._played
        else:
            due = round(_UNPACED_CHUNK_S * self.rate_hz)
        samples, self._piece = self._piece[:, :due], self._piece[:, due:]
        for rate_hz, values in self._slower:
            places = (self._played + np.arange(samples.shape[1])) * (rate_hz / self.rate_hz)
            samples = np.vstack([samples, values[np.minimum(places.astype(int), len(values) - 1)]])
        self._played += samples.shape[1]
        return samples

    def close(self) -> None:
        pass

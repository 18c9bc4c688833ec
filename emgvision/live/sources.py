"""Where live samples come from."""

import importlib
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DeviceError, SettingsError
from emgvision.io import ReadOptions
from emgvision.recording import channel_key

log = logging.getLogger(__name__)

SCHEMES = {"trigno": "trigno", "lsl": "lsl"}


class Source(ABC):
    """The attributes are known once it is connected. `read` may raise OSError, after which it is connected again."""

    label: str
    names: Sequence[str]
    rate_hz: float
    unit: str | None
    coarse = False
    person: str | None = None
    is_live = True

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def read(self) -> Array | None:
        """Wait a short while for float32 [channels, n]; n may be 0. None is the end."""

    @abstractmethod
    def close(self) -> None: ...


class Replay(Source):
    """A file, at the pace of a device or as fast as it is taken."""

    is_live = False

    def __init__(self, path: Path, options: ReadOptions, channels: Sequence[str] | None, paced: bool) -> None:
        recording = options.read(path)
        self._emg, self._paced, self._at = recording.emg(channels), paced, 0
        self.label, self.names, self.person = str(path), self._emg.names, recording.person
        self.rate_hz, self.unit, self.coarse = self._emg.rate_hz, self._emg.unit, self._emg.coarse
        self._pieces, self._piece = self._emg.pieces(1 << 14), np.empty((len(self.names), 0), np.float32)
        self._began = 0.0

    def connect(self) -> None:
        pass

    def read(self) -> Array | None:
        self._began = self._began or time.monotonic()
        if not self._piece.shape[1]:
            if (piece := next(self._pieces, None)) is None:
                return None
            self._piece = piece
        if self._paced:
            time.sleep(0.005)
        due = (
            int((time.monotonic() - self._began) * self.rate_hz) - self._at if self._paced else round(self.rate_hz / 4)
        )
        samples, self._piece = self._piece[:, :due], self._piece[:, due:]
        self._at += samples.shape[1]
        return samples

    def close(self) -> None:
        pass


def make_source(address: str, options: ReadOptions, channels: Sequence[str], paced: bool) -> Source:
    scheme, is_url, _ = address.partition("://")
    if not is_url:
        return Replay(Path(address), options, channels, paced)
    if scheme not in SCHEMES:
        raise SettingsError(f'--source is "{address}". Give a file, trigno://HOST[:PORT] or lsl://NAME.')
    source: Source = importlib.import_module(f"emgvision.live.{SCHEMES[scheme]}").make_source(address, options, paced)
    return source


def match_channels(
    source: Source, options: ReadOptions, wanted: Sequence[str], *, strict: bool
) -> tuple[list[int], list[str]]:
    """The source's rows for the model's channels, and every row's name after --channel-map.

    A device that only numbers its sensors is taken in order when the counts agree; but never, with `strict`, to move a
    robot.
    """
    renames = {channel_key(old): new for old, new in (options.channel_map or {}).items() if source.is_live}
    names = [renames.get(channel_key(name), name) for name in source.names]
    keys = [channel_key(name) for name in names]
    counts = [keys.count(channel_key(name)) for name in wanted]
    if set(counts) == {1}:
        return [keys.index(channel_key(name)) for name in wanted], names
    in_order = ",".join(f"{theirs}={ours}" for theirs, ours in zip(source.names, wanted, strict=False))
    if not any(counts) and len(names) == len(wanted) and not renames and not strict:
        log.warning(
            'The sensors of %s are taken in order. To confirm or change that: --channel-map "%s"',
            source.label,
            in_order,
        )
        return list(range(len(names))), list(wanted)
    raise DeviceError(
        f"The sensors of {source.label} don't match the model. It has {', '.join(names) or 'none active'}; the "
        "model needs "
        f'{", ".join(wanted)}. Turn the missing sensors on, or map them, as in --channel-map "{in_order}".'
    )

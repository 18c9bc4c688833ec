"""Keeps recordings that have been read, on the disk, so that each is parsed once and memory stays flat."""

import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.recording import Recording, Samples


class RecordingCache:
    """A temporary file of samples. It is removed when nothing refers to it any more."""

    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        self._recordings: dict[Path, Recording] = {}
        weakref.finalize(self, self._file.close)

    def read(self, path: Path, read: Callable[[], Recording]) -> Recording:
        """The recording at `path`. Only the first time is it `read`."""
        if path not in self._recordings:
            recording = read()
            channels = tuple(replace(channel, samples=self._put(channel.samples)) for channel in recording.channels)
            self._recordings[path] = replace(recording, channels=channels)
        return self._recordings[path]

    def _put(self, samples: Samples) -> Samples:
        if not isinstance(samples, np.ndarray):
            return samples  # a long EDF, which is on the disk already
        with self._lock:
            offset = self._file.seek(0, 2)
            self._file.write(samples.tobytes())
        return _CachedSamples(self._get, offset, len(samples), samples.dtype)

    def _get(self, offset: int, size: int) -> bytearray:
        with self._lock:
            self._file.seek(offset)
            return bytearray(self._file.read(size))


@dataclass(frozen=True)
class _CachedSamples:
    get: Callable[[int, int], bytearray]
    offset: int
    count: int
    dtype: np.dtype

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, span: slice) -> Array:
        start, stop, step = span.indices(self.count)
        size = self.dtype.itemsize
        return np.frombuffer(self.get(self.offset + start * size, max(0, stop - start) * size), self.dtype)[::step]

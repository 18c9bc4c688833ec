"""One long array that is built in parts, and lives on the disk once it outgrows memory."""

import tempfile
from typing import IO

import numpy as np

from emgvision.arrays import Array

MEMORY_BYTES = 1 << 30


class DiskArray:
    def __init__(self) -> None:
        self._parts: list[Array] = []
        self._file: IO[bytes] | None = None
        self.length = 0

    def add(self, rows: Array) -> None:
        self._parts.append(rows)
        self._shape, self._type = rows.shape[1:], rows.dtype
        self.length += len(rows)
        if self.length * rows[0].nbytes > MEMORY_BYTES:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 - closed by `whole`
            while self._parts:
                self._file.write(self._parts.pop(0).tobytes())

    def whole(self) -> Array:
        if self._file is None:
            return np.concatenate(self._parts)
        with self._file:  # the mapping keeps the nameless file alive
            self._file.flush()
            return np.memmap(self._file, self._type, "r+", shape=(self.length, *self._shape))

"""A log of every decision, in a file or on standard output."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from emgvision.decision import Decision
from emgvision.errors import SettingsError
from emgvision.files import set_aside
from emgvision.live.sinks.base import Sink, json_lines

_LOG_START = b'{"t":'


class FileSink(Sink):
    """An earlier log of the same name is kept beside the new one."""

    is_log, reopens = True, False

    def open(self) -> None:
        if self.label == "-":
            self._file: IO[bytes] = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
            return
        path = Path(self.label)
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                if file.read(len(_LOG_START)) != _LOG_START:
                    raise SettingsError(f"{path} is there already, and does not hold decisions. Choose another --to.")
            set_aside(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("wb", buffering=0)

    def send(self, decisions: Sequence[Decision]) -> None:
        unwritten = memoryview(json_lines(decisions))
        while unwritten:
            unwritten = unwritten[self._file.write(unwritten) :]

    def close(self) -> None:
        self._file.close()

"""A log of every decision, in a file or on standard output."""

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from emgvision.decision import Decision
from emgvision.errors import SettingsError
from emgvision.files import move_file, set_aside, write_file
from emgvision.live.sinks.base import Sink

_LOG_START = b'{"t":'


def provenance_path(log: Path) -> Path:
    return log.with_name(f"{log.name}.about.json")


class FileSink(Sink):
    """What made the decisions is written beside them. An earlier log of the same name is kept, with its own."""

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
            kept = set_aside(path)
            if provenance_path(path).is_file():
                move_file(provenance_path(path), provenance_path(kept))
        path.parent.mkdir(parents=True, exist_ok=True)
        if self.provenance and (path.is_file() or not path.exists()) and not path.is_symlink():  # as /dev/stdout is
            write_file(provenance_path(path), json.dumps(self.provenance, indent=1, default=str) + "\n")
        self._file = path.open("wb", buffering=0)

    def send(self, decisions: Sequence[Decision]) -> None:
        unwritten = memoryview(b"".join(map(Decision.line, decisions)))
        while unwritten:
            unwritten = unwritten[self._file.write(unwritten) :]

    def close(self) -> None:
        self._file.close()

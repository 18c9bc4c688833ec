"""Saves the samples that come in, as a recording."""

import csv
import io
import logging
import queue
import threading
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import EmgvisionError, SettingsError
from emgvision.io import read

log = logging.getLogger(__name__)


class Recorder:
    """It writes CSV as the samples come, so that a crash loses under a second. An EDF is made of that at the end."""

    def __init__(self, path: Path, names: Sequence[str], rate_hz: float, unit: str | None) -> None:
        self._path, self._rate_hz = path, rate_hz
        self._table = path.with_suffix(".csv")
        if path.suffix.casefold() not in (".csv", ".edf"):
            raise SettingsError(f"--record is {path}. Give a name that ends in .csv or .edf.")
        if taken := [file for file in (path, self._table) if file.exists()]:
            raise SettingsError(
                f"{taken[0]} is there already, and recordings are never overwritten. Choose another --record."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._table.open("x", encoding="utf-8", newline="")
        csv.writer(self._file, lineterminator="\n").writerow(
            ["time (s)", *(f"{name} ({unit})" if unit else name for name in names)]
        )
        self._rows = 0
        self._waiting: queue.SimpleQueue[Array | None] = queue.SimpleQueue()
        self.failure: OSError | None = None
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def add(self, samples: Array) -> None:
        if not self.failure:
            self._waiting.put(samples)

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join()
        if not self._rows:
            self._table.unlink()
        elif self._path.suffix.casefold() == ".edf" and not self.failure:
            self._convert()

    def _write(self) -> None:
        try:
            with self._file:
                while (samples := self._waiting.get()) is not None:
                    text, times_s = io.StringIO(), (self._rows + np.arange(samples.shape[1])) / self._rate_hz
                    np.savetxt(text, np.vstack([times_s, samples]).T, ["%.7f"] + ["%.9g"] * len(samples), ",")
                    self._file.write(text.getvalue())
                    self._file.flush()
                    self._rows += samples.shape[1]
        except OSError as error:
            self.failure = error
            log.warning("%s can no longer be written (%s). The stream goes on without it.", self._table, error.strerror)

    def _convert(self) -> None:
        """EDF holds whole records, so the last one is filled with zeros, which are read as missing."""
        from emgvision.io.edf import write_edf

        try:
            rate = Fraction(self._rate_hz).limit_denominator(1000)
            padding = -self._rows % rate.numerator
            channels = [
                replace(
                    channel,
                    rate_hz=float(rate),
                    samples=np.pad(np.nan_to_num(channel.samples[:]), (0, self._rows + padding - len(channel.samples))),
                )
                for channel in read(self._table).channels
            ]
            write_edf(self._path, channels)
        except (ValueError, EmgvisionError) as error:
            log.warning("The recording does not fit EDF (%s), so it stays as %s.", error, self._table)
        else:
            self._table.unlink()

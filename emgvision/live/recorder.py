"""Saves the samples that come in, as a recording."""

import csv
import errno
import io
import logging
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import EmgvisionError, SettingsError
from emgvision.files import as_cell, replacing
from emgvision.io import read
from emgvision.io.source import SIMULATED_LINE
from emgvision.recording import Channel

log = logging.getLogger(__name__)


class Recorder:
    """It writes CSV as the samples come, so that a crash loses under a second. An EDF is made of that at the end.

    Args:
        path: A new .csv or .edf file.
        names: Each channel's.
        rate_hz: The sampling rate.
        units: Each channel's, where it is known.
        simulated: Whether to mark the recording as simulated.

    Attributes:
        rows: How many samples the recording holds, once all that was added is written.
        written: How many are in the file now.
        failure: Why it can no longer be written.
    """

    def __init__(
        self, path: Path, names: Sequence[str], rate_hz: float, units: Sequence[str | None], simulated: bool = False
    ) -> None:
        self._simulated = simulated
        self._path, self._rate_hz = path, rate_hz
        self._table = path.with_suffix(".csv")
        if path.suffix.casefold() not in (".csv", ".edf"):
            raise SettingsError(f"--record is {path}. Give a name that ends in .csv or .edf.")
        if taken := [file for file in (path, self._table) if file.exists()]:
            raise SettingsError(
                f"{taken[0]} is there already, and recordings are never overwritten. Choose another --record."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        head = io.StringIO(f"{SIMULATED_LINE}\n" * simulated)
        head.seek(0, io.SEEK_END)
        labels = (f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True))
        csv.writer(head, lineterminator="\n").writerow(["time (s)", *map(as_cell, labels)])
        self._file = self._table.open("xb", buffering=0)
        self._file.write(head.getvalue().encode())
        self.rows = self.written = 0
        self._waiting: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self.failure: OSError | None = None
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def add(self, samples: Array) -> None:
        """Add `samples` [channels, n]. NaN is missing."""
        if not self.failure:
            self.rows += samples.shape[1]
            self._waiting.put(lambda: self._append(samples))

    def mark(self) -> Callable[[], None]:
        """A function that takes the recording back to where it is now."""
        rows = self.rows
        place: list[int] = []

        def cut() -> None:
            self._file.truncate(self._file.seek(place[0]))
            self.written = rows

        def go_back() -> None:
            self.rows = rows
            self._waiting.put(cut)

        self._waiting.put(lambda: place.append(self._file.tell()))
        return go_back

    @contextmanager
    def held(self) -> Iterator[None]:
        """Leave the file as it is for a while, with whole rows, so that it can be read. New samples wait."""
        is_held, is_released = threading.Event(), threading.Event()

        def hold() -> None:
            is_held.set()
            is_released.wait()

        self._waiting.put(hold)
        try:
            while self._thread.is_alive() and not is_held.wait(0.05):
                pass
            yield
        finally:
            is_released.set()

    def close(self) -> None:
        """Write what is waiting. A recording with no samples is removed."""
        self._waiting.put(None)
        self._thread.join()
        if not self.written:
            self._table.unlink()
        elif self._path.suffix.casefold() == ".edf" and not self.failure:
            self._convert()

    def _write(self) -> None:
        try:
            with self._file:
                while (job := self._waiting.get()) is not None:
                    job()
        except OSError as error:
            self.failure = error
            log.warning("%s can no longer be written (%s). What it holds so far is whole.", self._table, error.strerror)

    def _append(self, samples: Array) -> None:
        table = np.vstack([(self.written + np.arange(samples.shape[1])) / self._rate_hz, samples]).T
        row = ",".join(["%.7f"] + ["%.9g"] * len(samples)) + "\n"
        content, start = (row * len(table) % tuple(table.ravel().tolist())).encode(), self._file.tell()
        try:
            if self._file.write(content) != len(content):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError:
            self._file.truncate(start)  # half a row would make the file look cut short
            raise
        self.written += len(table)

    def _convert(self) -> None:
        """EDF holds whole records, so the last one is filled with zeros, which are read as missing."""
        from emgvision.io.formats.edf import write_edf

        try:
            rate = Fraction(self._rate_hz).limit_denominator(1000)
            padding = -self.written % rate.numerator
            channels = [
                replace(
                    channel,
                    rate_hz=float(rate),
                    samples=np.pad(
                        np.nan_to_num(channel.samples[:]), (0, self.written + padding - len(channel.samples))
                    ),
                )
                for channel in read(self._table).channels
            ]
            write_edf(self._path, channels, simulated=self._simulated)
        except (ValueError, EmgvisionError) as error:
            log.warning("The recording does not fit EDF (%s), so it stays as %s.", error, self._table)
        else:
            self._table.unlink()


def add_columns(table: Path, channels: Sequence[Channel], rate_hz: float) -> None:
    """Add slower `channels` to a `table` that a recorder has written at `rate_hz`. Its own cells stay as they are."""
    with replacing(table) as temporary, table.open("rb") as old, temporary.open("wb") as new:
        while (line := old.readline()).startswith(SIMULATED_LINE.encode()):
            new.write(line)
        new.write(line[:-1] + "".join(f",{one.name} ({one.unit})" for one in channels).encode() + b"\n")
        written, cells = 0, b",%.2f" * len(channels) + b"\n"
        while lines := old.readlines(1 << 22):
            times_s, written = (written + np.arange(len(lines))) / rate_hz, written + len(lines)
            columns = [
                np.interp(times_s * c.rate_hz, np.arange(len(c.samples)), c.samples[:]).tolist() for c in channels
            ]
            new.writelines(line[:-1] + cells % tuple(row) for line, *row in zip(lines, *columns, strict=True))

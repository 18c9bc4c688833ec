"""The Control Utility's auxiliary port: the sensors' inertial channels, brought onto the clock of the EMG."""

import logging
import socket
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.live.sources.trigno_columns import SLOTS

log = logging.getLogger(__name__)

AUX_PORT_OFFSET = 4
PER_SLOT = 9  # columns
PER_FRAME = 2  # samples, with backwards compatibility
_WAIT_S = 0.25  # for which EMG is held back until the samples that go with it have come
_AHEAD_S, _AHEAD_FOR_S = (
    0.5,
    2.0,
)  # by which the port may be ahead of the EMG, and for how long, before its rate is wrong
Ask = Callable[[str, str], str]
"""Gives the utility's reply to a command, from the command and a pattern for the reply."""


class AuxChannel(NamedTuple):
    """Its `name` and `unit`; its sensor's answer to STARTINDEX; and its `place` among that sensor's columns."""

    name: str
    unit: str | None
    start_index: int
    place: int


def aux_channels(ask: Ask, slots: Sequence[int]) -> list[AuxChannel]:
    """The channels of those sensors whose mode gives an orientation, or both an acceleration and a rate of turn.

    Modes are many, so each channel is known by its unit.
    """
    channels = []
    for slot in slots:
        count, emg, start = (
            ask(f"SENSOR {slot} {question}?", r"\d+")
            for question in ("AUXCHANNELCOUNT", "EMGCHANNELCOUNT", "STARTINDEX")
        )
        if not (count.isdecimal() and emg.isdecimal() and start.isdecimal()):
            continue
        numbers = range(int(emg) + 1, int(emg) + 1 + min(int(count), PER_SLOT))
        units = [ask(f"SENSOR {slot} CHANNEL {number} UNITS?", r"\S{1,12}") for number in numbers]
        # The degree sign does not survive the utility's ASCII.
        parts = ["ACC" if u == "G" else "GYRO" if u.endswith("/S") else "ORIENTATION" * (u == "Q") for u in units]
        wanted = [("ACC", "XYZ", "g"), ("GYRO", "XYZ", "deg/s")] if "Q" not in units else [("ORIENTATION", "WXYZ", "")]
        if all(parts.count(part) == len(axes) for part, axes, _ in wanted):
            channels += [
                AuxChannel(f"sensor {slot}: {part} {axis}", unit or None, int(start), place)
                for part, axes, unit in wanted
                for axis, place in zip(axes, (at for at, own in enumerate(parts) if own == part), strict=True)
            ]
    return channels


class AuxPort:
    """Both ports count their rows from START, so a row's number gives its time. The EMG never fails for this port.

    Args:
        link: The open port, or None if it could not be opened again.
        channels: Those to take.
        per_emg_row: Its rate over the EMG's.
        emg_hz: The EMG's rate.
        sample_type: The utility's byte order.
    """

    def __init__(
        self,
        link: socket.socket | None,
        channels: Sequence[AuxChannel],
        per_emg_row: float,
        emg_hz: float,
        sample_type: np.dtype,
    ) -> None:
        self._link, self._channels, self._per_emg_row = link, channels, per_emg_row
        self._emg_hz, self._type, self._bytes = emg_hz, sample_type, b""
        self._rows, self._first = np.empty((0, SLOTS * PER_SLOT), np.float32), 0  # and the number of the first of them
        self._given = self._level_at = 0  # in rows of EMG
        self._is_late = False
        if link:
            link.setblocking(False)

    def take(self, waiting: int, base: int) -> Array:
        """[channels, n] for the next n of the `waiting` rows of EMG. STARTINDEX calls the first sensor `base`."""
        self._receive()
        places = ((self._given + np.arange(waiting)) * self._per_emg_row).astype(int) - self._first
        come = int((places < len(self._rows)).sum())
        self._is_late = come < waiting and (self._is_late or waiting - come > _WAIT_S * self._emg_hz or not self._link)
        samples = np.full((len(self._channels), waiting if self._is_late else come), np.nan, np.float32)
        columns = [(one.start_index - base) % SLOTS * PER_SLOT + one.place for one in self._channels]
        samples[:, :come] = self._rows[places[:come]][:, columns].T
        self._given += samples.shape[1]
        used = min(len(self._rows), int(self._given * self._per_emg_row) - self._first)
        self._rows, self._first = self._rows[used:], self._first + used
        if len(self._rows) < _AHEAD_S * self._emg_hz * self._per_emg_row:
            self._level_at = self._given
        elif self._given - self._level_at > _AHEAD_FOR_S * self._emg_hz:
            self._give_up("come faster than it has said")
        return samples

    def _receive(self) -> None:
        try:
            while self._link:
                if not (chunk := self._link.recv(1 << 20)):
                    raise ConnectionError
                self._bytes += chunk
        except BlockingIOError:
            pass
        except OSError:
            self._give_up("have stopped")
        width = self._rows.shape[1]
        rows = np.frombuffer(self._bytes, self._type, len(self._bytes) // (4 * width) * width).reshape(-1, width)
        self._rows, self._bytes = np.vstack([self._rows, rows], dtype=np.float32), self._bytes[rows.nbytes :]

    def _give_up(self, how: str) -> None:
        log.warning("The Trigno's inertial samples %s, so there is no angle from here on. Start it again.", how)
        self._link, self._rows, self._bytes = None, self._rows[:0], b""

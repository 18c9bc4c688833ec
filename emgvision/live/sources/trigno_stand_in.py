"""A stand-in for the Trigno Control Utility, on loopback, so that everything can be tried with no hardware."""

import contextlib
import json
import re
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.data.simulated_arm import CHANNELS, SEGMENTS
from emgvision.errors import DataError, DeviceError
from emgvision.io.source import TRIGNO_FRAME_S
from emgvision.live.sources.trigno import DATA_PORT_OFFSET, END, HAS_WEARER, LEGACY_PORT_OFFSET, PROMPT
from emgvision.live.sources.trigno_columns import SLOTS
from emgvision.live.sources.trigno_inertial import AUX_PORT_OFFSET, PER_FRAME, PER_SLOT
from emgvision.live.sources.wearer import FRAME, Wearer
from emgvision.recording import Recording, unit_factor

HOST = "127.0.0.1"
# The slots of a wearer's sensors that have inertial channels. That of the idle trapezius stands for one on the hand.
INERTIAL_SLOTS = dict(zip((1, 8, 13), SEGMENTS, strict=True))
_MOST_FRAMES = 400  # of a wearer, that are made or kept at a time
Rows = Callable[[int, int], Array]
"""What a port sends from one sample of the EMG to another."""


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = not hasattr(socket, "SO_EXCLUSIVEADDRUSE")  # on Windows it would share a port in use


@dataclass(frozen=True)
class Quirks:
    """The ways in which real Control Utilities differ.

    Attributes:
        sensors: The number of channels of the sensor in each slot. By default each slot from 1 has one.
        index_base: What STARTINDEX calls the first column.
        big_endian: Whether another program has left the byte order changed.
        has_master: Whether another connection is the master, so that a new one must ask.
        keeps_master: Whether that connection stays the master, whoever asks.
        notices: What it says unasked before its reply to a command, by that command.
    """

    sensors: Mapping[int, int] | None = None
    index_base: int = 1
    big_endian: bool = False
    has_master: bool = False
    keeps_master: bool = False
    notices: Mapping[str, str] = field(default_factory=dict)


class StandIn:
    """Plays a recording from each START, over and over. The legacy port sends zeros.

    Args:
        recording: Its channels go to the sensors in order.
        port: The command port.
        quirks: How this utility behaves.

    Attributes:
        pace: The share of real speed at which it sends. Lower it to make it fall behind.
    """

    _greeting = "emgvision stand-in for the Delsys Trigno System Digital Protocol"

    def __init__(self, recording: Recording, port: int, quirks: Quirks | None = None) -> None:
        emg, quirks = recording.emg(), quirks or Quirks()
        to_volts = unit_factor(emg.unit, "V")
        if to_volts is None or len(emg.names) > SLOTS:
            raise DataError(
                f"A Trigno sends up to {SLOTS} channels in volts, and {recording.path} has {len(emg.names)} in "
                f"{emg.unit}."
            )
        self.names, self.rate_hz, self.port, self.pace = emg.names, emg.rate_hz, port, 1.0
        self._quirks, self._sensors = quirks, quirks.sensors or dict.fromkeys(range(1, len(emg.names) + 1), 1)
        self._first_columns: dict[int, int] = {}
        columns: list[int] = []
        for slot, count in sorted(self._sensors.items()):
            self._first_columns[slot] = first = max(slot - 1, columns[-1] + 1 if columns else 0)
            columns += range(first, first + count)
        self._rows = np.zeros((len(emg), SLOTS), "<f4")
        self._rows[:, columns] = np.nan_to_num(emg.read().T * to_volts)
        self._is_big_endian, self._is_master = quirks.big_endian, not (quirks.has_master or quirks.keeps_master)
        self._started_at: float | None = None
        self._lock = threading.Lock()  # so that no START comes between a look at the clock and the rows that are due
        self._closed = threading.Event()
        self._servers: list[_Server] = []

    def __enter__(self) -> Self:
        handlers = {offset: partial(self._serve_data, rows) for offset, rows in self._data_ports().items()}
        handlers[0] = partial(self._serve_commands)
        for offset, handler in handlers.items():
            try:
                self._servers.append(_Server((HOST, self.port + offset), handler))  # type: ignore[arg-type]
            except OSError as error:
                self.__exit__()
                raise DeviceError(
                    f"Port {self.port + offset} cannot be opened ({error.strerror}). Choose another --port."
                ) from error
            threading.Thread(target=self._servers[-1].serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        for server in self._servers:
            server.shutdown()
            server.server_close()

    def _data_ports(self) -> dict[int, Rows]:
        return {
            LEGACY_PORT_OFFSET: lambda first, stop: np.zeros((stop - first, SLOTS)),
            DATA_PORT_OFFSET: self._samples,
        }

    def _serve_commands(self, link: socket.socket, *_: object) -> None:
        with contextlib.suppress(OSError):
            link.sendall(self._greeting.encode() + END)
            waiting = b""
            while (chunk := link.recv(4096)) and len(waiting) < 1 << 16:
                *packets, waiting = (waiting + chunk).split(END)
                for command in (
                    line.decode("ascii", "replace").strip().upper()
                    for packet in packets
                    for line in packet.splitlines()
                ):
                    if command in self._quirks.notices:
                        link.sendall(self._quirks.notices[command].encode() + END)
                    with self._lock:
                        answer = self._answer(command)
                    if answer:
                        link.sendall(answer.encode() + END)
                    if command == "QUIT":
                        return

    def _answer(self, command: str) -> str:
        if sensor := re.fullmatch(r"SENSOR (\d\d?) (PAIRED|ACTIVE|STARTINDEX|EMGCHANNELCOUNT)\?", command):
            return self._describe_sensor(int(sensor[1]), sensor[2])
        if command == "MASTER":
            self._is_master = not self._quirks.keeps_master
            return "NEW MASTER" if self._is_master else "CANNOT COMPLETE"
        if command in ("START", "STOP", "ENDIAN LITTLE") and not self._is_master:
            return "CANNOT COMPLETE"
        if command in ("START", "STOP", "QUIT"):
            self._started_at = time.perf_counter() if command == "START" else None
            return "BYE" if command == "QUIT" else "OK"
        self._is_big_endian &= command != "ENDIAN LITTLE"
        if command in ("BACKWARDS COMPATIBILITY ON", "UPSAMPLE ON", "ENDIAN LITTLE"):
            return "OK"
        if command in ("BACKWARDS COMPATIBILITY OFF", "UPSAMPLE OFF"):
            return "CANNOT COMPLETE"  # it has one rate, its recording's
        known = {
            "FRAME INTERVAL?": str(TRIGNO_FRAME_S),
            "MAX SAMPLES EMG?": str(round(TRIGNO_FRAME_S * self.rate_hz)),
            "MASTER?": "YES" if self._is_master else "NO",
            "ENDIANNESS?": "BIG" if self._is_big_endian else "LITTLE",
        }
        return known.get(command, "INVALID COMMAND")

    def _describe_sensor(self, slot: int, question: str) -> str:
        if question in ("PAIRED", "ACTIVE"):
            return "YES" if slot in self._sensors else "NO"
        if slot not in self._sensors:
            return "CANNOT COMPLETE"
        if question == "STARTINDEX":
            return str(self._first_columns[slot] + self._quirks.index_base)
        return str(self._sensors[slot])

    def _samples(self, first: int, stop: int) -> Array:
        return self._rows.take(np.arange(first, stop), axis=0, mode="wrap")

    def _serve_data(self, rows_of: Rows, link: socket.socket, *_: object) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        started_at, woke_at, played_s, sent = self._started_at, time.perf_counter(), 0.0, 0
        if started_at and woke_at - started_at > 1:  # a program that joins late gets no backlog
            played_s = woke_at - started_at
            sent = int(played_s * self.rate_hz)
        else:
            started_at = None
        with contextlib.suppress(OSError):
            while not self._closed.wait(TRIGNO_FRAME_S):
                with self._lock:
                    if started_at != self._started_at:
                        started_at = self._started_at
                        woke_at, played_s, sent = started_at or 0.0, 0.0, 0
                    if started_at is None:
                        continue
                    now = time.perf_counter()
                    played_s, woke_at = played_s + self.pace * (now - woke_at), now
                    due = int(played_s * self.rate_hz)
                    rows = rows_of(sent, due).astype(">f4" if self._is_big_endian else "<f4")
                link.sendall(rows.tobytes())
                sent = due


class WornStandIn(StandIn):
    """A stand-in at `port`. At each START, `new_wearer` gives an unpaced wearer, who hears cues and targets."""

    _greeting = f"{StandIn._greeting}, {HAS_WEARER}"

    def __init__(self, new_wearer: Callable[[], Wearer], port: int) -> None:
        self._new_wearer, wearer = new_wearer, new_wearer()
        emg = Recording.from_array(wearer.frames(1)[:SLOTS], wearer.rate_hz, wearer.names[:SLOTS], wearer.unit)
        super().__init__(emg, port)
        self.inertial_slots = INERTIAL_SLOTS if wearer.inertial_units else {}
        self._start_wearer()

    def _start_wearer(self) -> None:
        self._wearer, self._made = self._new_wearer(), 0
        self._recent = np.empty((0, len(self._wearer.names)), np.float32)

    def _data_ports(self) -> dict[int, Rows]:
        return super()._data_ports() | ({AUX_PORT_OFFSET: self._aux_samples} if self.inertial_slots else {})

    def _answer(self, command: str) -> str:
        if command.startswith(PROMPT):
            with contextlib.suppress(ValueError, TypeError, AttributeError, RecursionError):
                efforts, at_s, angle_deg = json.loads(bytes.fromhex(command.removeprefix(PROMPT)))
                efforts = {motion: float(effort) for motion, effort in efforts.items()}
                self._wearer.prompt(efforts, float(at_s), angle_deg and float(angle_deg))
            return ""
        if command == "START":
            self._start_wearer()
        if asked := re.fullmatch(r"SENSOR (\d\d?) (?:AUXCHANNELCOUNT|CHANNEL (\d) UNITS)\?", command):
            units = ["V", *["g"] * 3, *["?/s"] * 3][: None if int(asked[1]) in self.inertial_slots else 1]
            return dict(enumerate(units, 1)).get(int(asked[2]), "INVALID COMMAND") if asked[2] else str(len(units) - 1)
        return str(PER_FRAME) if command == "MAX SAMPLES AUX?" else super()._answer(command)

    def _samples(self, first: int, stop: int) -> Array:
        return self._wearers(first, stop)[:, :SLOTS] * np.float32(1e-3)

    def _aux_samples(self, first: int, stop: int) -> Array:
        """A row at each sample at which the wearer's own have changed."""
        is_new = np.diff(np.arange(first - 1, stop) * PER_FRAME // FRAME) > 0
        own = self._wearers(first, stop)[is_new, -len(SEGMENTS) * len(CHANNELS) :]
        rows = np.zeros((len(own), SLOTS * PER_SLOT), np.float32)
        rows[:, [(slot - 1) * PER_SLOT + at for slot in self.inertial_slots for at in range(len(CHANNELS))]] = own
        return rows

    def _wearers(self, first: int, stop: int) -> Array:
        """The last seconds are kept, since several programs may read the port."""
        new = self._wearer.frames(min(-((self._made - stop) // FRAME), _MOST_FRAMES)).T
        self._made += len(new)
        self._recent = np.vstack([self._recent[-_MOST_FRAMES * FRAME :], new])
        rows = np.arange(first, stop) - (self._made - len(self._recent))
        return self._recent.take(rows, axis=0, mode="wrap") if len(self._recent) else self._recent

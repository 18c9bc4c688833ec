"""A stand-in for the Trigno Control Utility, on loopback, so that everything can be tried with no hardware."""

import contextlib
import re
import socket
import socketserver
import threading
import time
from typing import Self

import numpy as np

from emgvision.errors import DataError, DeviceError
from emgvision.live.trigno import DATA_PORT_OFFSET, END, SLOTS
from emgvision.recording import Recording
from emgvision.units import unit_factor

HOST = "127.0.0.1"
FRAME_S = 0.0135
_LEGACY_PORT_OFFSET = 1


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = not hasattr(socket, "SO_EXCLUSIVEADDRUSE")  # on Windows it would share a port in use


class StandIn:
    """Plays a recording from each START, over and over.

    Its channels are sensors 1 and up; the legacy port sends zeros.
    """

    def __init__(self, recording: Recording, port: int) -> None:
        emg = recording.emg()
        to_volts = unit_factor(emg.unit, "V")
        if to_volts is None or len(emg.names) > SLOTS:
            raise DataError(
                f"A Trigno sends up to {SLOTS} channels in volts, and {recording.path} has {len(emg.names)} in "
                f"{emg.unit}."
            )
        self.names, self.rate_hz, self.port = emg.names, emg.rate_hz, port
        self._rows = np.zeros((len(emg), SLOTS), "<f4")
        self._rows[:, : len(emg.names)] = np.nan_to_num(emg.read().T * to_volts)
        self._started_at: float | None = None
        self._closed = threading.Event()
        self._servers: list[_Server] = []

    def __enter__(self) -> Self:
        handlers = {
            0: lambda link, *_: self._serve_commands(link),
            _LEGACY_PORT_OFFSET: lambda link, *_: self._serve_data(link, scale=0),
            DATA_PORT_OFFSET: lambda link, *_: self._serve_data(link, scale=1),
        }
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

    def _serve_commands(self, link: socket.socket) -> None:
        with contextlib.suppress(OSError):
            link.sendall(b"emgvision stand-in for the Delsys Trigno System Digital Protocol" + END)
            waiting = b""
            while (chunk := link.recv(4096)) and len(waiting) < 1 << 16:
                *packets, waiting = (waiting + chunk).split(END)
                for command in (
                    line.decode("ascii", "replace").strip().upper()
                    for packet in packets
                    for line in packet.splitlines()
                ):
                    link.sendall(self._answer(command).encode() + END)
                    if command == "QUIT":
                        return

    def _answer(self, command: str) -> str:
        if sensor := re.fullmatch(r"SENSOR (\d\d?) (PAIRED|ACTIVE|STARTINDEX)\?", command):
            is_there = 1 <= int(sensor[1]) <= len(self.names)
            if sensor[2] == "STARTINDEX":
                return str(int(sensor[1])) if is_there else "CANNOT COMPLETE"
            return "YES" if is_there else "NO"
        if command in ("START", "STOP", "QUIT"):
            self._started_at = time.monotonic() if command == "START" else None
            return "BYE" if command == "QUIT" else "OK"
        if command in ("BACKWARDS COMPATIBILITY ON", "UPSAMPLE ON"):
            return "OK"
        if command in ("BACKWARDS COMPATIBILITY OFF", "UPSAMPLE OFF"):
            return "CANNOT COMPLETE"  # it has one rate, its recording's
        known = {"FRAME INTERVAL?": str(FRAME_S), "MAX SAMPLES EMG?": str(round(FRAME_S * self.rate_hz))}
        return known.get(command, "INVALID COMMAND")

    def _serve_data(self, link: socket.socket, scale: int) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        playing, sent = None, 0
        with contextlib.suppress(OSError):
            while not self._closed.wait(FRAME_S):
                if playing != (started_at := self._started_at):
                    playing, sent = started_at, 0
                if playing is not None:
                    due = int((time.monotonic() - playing) * self.rate_hz)
                    link.sendall(
                        (self._rows.take(np.arange(sent, due), axis=0, mode="wrap") * np.float32(scale)).tobytes()
                    )
                    sent = due

"""The Trigno Control Utility, over TCP. It has not been tried on real hardware."""

import contextlib
import socket
import time
from urllib.parse import parse_qs

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DeviceError, SettingsError
from emgvision.io import ReadOptions
from emgvision.live.addresses import host_and_port
from emgvision.live.sources import Source

COMMAND_PORT = 50040
DATA_PORT_OFFSET = 3
SLOTS = 16
ROW_BYTES = 4 * SLOTS
RATE_HZ = 2000.0
END = b"\r\n\r\n"
_REPLY_S = 4.0
_FIRST_DATA_S = 5.0
_SILENT_S = 2.0  # a link that is open but says nothing for this long is made anew


def make_source(address: str, options: ReadOptions, paced: bool) -> Source:
    location, _, query = address.partition("?")
    host, port = host_and_port(location, COMMAND_PORT)
    data_port = parse_qs(query).get("data", [str(port + DATA_PORT_OFFSET)])[0]
    if query and not (query.startswith("data=") and data_port.isdecimal() and 0 < int(data_port) < 65536):
        raise SettingsError(f'--source is "{address}". The only option is the port of the EMG, as in ?data=50041.')
    return Trigno(host, port, int(data_port), options.rate_hz, paced)


class Trigno(Source):
    """Sensor n is the channel `EMG n`. Unless a rate is given, the utility is told to send 2000 Hz."""

    unit = "V"

    def __init__(self, host: str, port: int, data_port: int, rate_hz: float | None, paced: bool) -> None:
        self.label, self.rate_hz, self.names = f"trigno://{host}:{port}", rate_hz or RATE_HZ, ()
        self._host, self._port, self._data_port = host, port, data_port
        self._sets_rate, self._paced = rate_hz is None, paced
        self._sockets: list[socket.socket] = []
        self._has_seen_signal = False

    def connect(self) -> None:
        self._commands = self._open(self._port)
        self._replies = b""
        self._reply()  # the greeting
        sensors = [
            n
            for n in range(1, SLOTS + 1)
            if "NO" not in (self._ask(f"SENSOR {n} PAIRED?"), self._ask(f"SENSOR {n} ACTIVE?"))
        ]
        if self._sets_rate:
            self._ask("BACKWARDS COMPATIBILITY ON")
            self._ask("UPSAMPLE ON")
        starts = [self._ask(f"SENSOR {n} STARTINDEX?") for n in sensors]
        columns = {
            f"EMG {n}": int(start) - 1 if start.isdecimal() else n - 1 for n, start in zip(sensors, starts, strict=True)
        }
        if not all(0 <= column < SLOTS for column in columns.values()) or len(set(columns.values())) < len(columns):
            raise DeviceError(
                f"{self.label} puts its sensors in the columns {starts}, which don't fit 16. Use one channel to a "
                "sensor."
            )
        if missing := [name for name in self.names if name not in columns]:
            raise ConnectionError(f"{', '.join(missing)} is no longer active")
        self.names = self.names or tuple(columns)
        self._columns = [columns[name] for name in self.names]
        self._data = self._open(self._data_port)
        self._data.settimeout(0.05)
        if (reply := self._ask("START")) != "OK":
            raise ConnectionError(f'it answered START with "{reply}"')
        self._bytes, self._rows, self._silent_until = b"", 0, time.monotonic() + _FIRST_DATA_S
        self._clock = RateCheck(self.rate_hz)

    def read(self) -> Array | None:
        try:
            chunk = self._data.recv(1 << 20)
        except TimeoutError:
            if time.monotonic() < self._silent_until:
                return np.empty((len(self.names), 0), np.float32)
            if not self._has_seen_signal:
                raise self._wrong_port("nothing") from None
            raise
        if not chunk:
            raise ConnectionError("it closed the connection")
        now, data = time.monotonic(), self._bytes + chunk
        whole = len(data) - len(data) % ROW_BYTES
        samples, self._bytes = np.frombuffer(data[:whole], "<f4").reshape(-1, SLOTS).T[self._columns], data[whole:]
        self._rows, self._silent_until = self._rows + samples.shape[1], now + _SILENT_S
        self._has_seen_signal = self._has_seen_signal or bool(samples.any())
        if not self._has_seen_signal and self._rows > 2 * self.rate_hz:
            raise self._wrong_port("only zeros")
        if self._paced and (measured_hz := self._clock.mismatch(now, self._rows)):
            raise DeviceError(
                f"{self.label} sends at a rate of about {measured_hz:.0f} Hz, not {self.rate_hz:g}. In the "
                "Control Utility, "
                "turn on backwards compatibility and upsampling; or give the true rate with --rate."
            )
        return samples

    def close(self) -> None:
        if self._sockets:
            with contextlib.suppress(OSError):
                self._commands.sendall(b"STOP" + END)  # its answer can take 3 s, and tells nothing
        while self._sockets:
            self._sockets.pop().close()

    def _wrong_port(self, what: str) -> DeviceError:
        return DeviceError(
            f"{self.label} sends {what} on port {self._data_port}, which is likely the wrong port for these sensors. "
            f"Avanti sensors use {self._port + 3}; for legacy ones, add ?data={self._port + 1}."
        )

    def _open(self, port: int) -> socket.socket:
        try:
            self._sockets.append(socket.create_connection((self._host, port), _REPLY_S))
        except OSError as error:
            raise ConnectionError(f"port {port}: {error.strerror or error}") from error
        return self._sockets[-1]

    def _ask(self, command: str) -> str:
        self._commands.sendall(command.encode() + END)
        return self._reply()

    def _reply(self) -> str:
        while END not in self._replies:
            if not (chunk := self._commands.recv(4096)) or len(self._replies) > 1 << 16:
                raise ConnectionError("it does not answer as the Control Utility does")
            self._replies += chunk
        reply, _, self._replies = self._replies.partition(END)
        return reply.decode("ascii", "replace").strip().upper()


class RateCheck:
    """Compares the samples with the clock, over the first seconds of a connection.

    A packet can come late but never early, so it follows the least delay in each short span.
    """

    SPAN_S = 0.2
    SPANS = 40

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._began: float | None = None
        self._last = 0.0
        self._least: dict[int, tuple[float, float]] = {}

    def mismatch(self, now: float, rows: int) -> float | None:
        """The measured rate, once it is clearly not the expected one."""
        if self._began is None or (now - self._last > self.SPAN_S and len(self._least) <= self.SPANS):
            self._began, self._least = now, {}  # samples may have been lost in a stall, so begin again
        self._last, span = now, int((now - self._began) / self.SPAN_S)
        if len(self._least) > self.SPANS:
            return None
        is_new, point = span not in self._least, (now - rows / self._rate_hz, now)
        self._least[span] = min(self._least.get(span, point), point)
        done = list(self._least.values())[1:-1]  # the first span may hold a backlog, and the last is still open
        if not is_new or len(done) < 3:
            return None
        drift_s, elapsed_s = done[-1][0] - done[0][0], done[-1][1] - done[0][1]
        return self._rate_hz * (1 - drift_s / elapsed_s) if abs(drift_s) > 0.05 + 0.015 * elapsed_s else None

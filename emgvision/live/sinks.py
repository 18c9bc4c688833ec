"""Where decisions go. Each sink has a thread of its own, so a slow one never holds up the loop."""

import contextlib
import logging
import os
import socket
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any
from urllib.parse import parse_qs

from emgvision.errors import DeviceError, SettingsError
from emgvision.live.addresses import host_and_port
from emgvision.live.decision import Decision

log = logging.getLogger(__name__)

STALE_S = 0.25
_RETRY_S = 0.5
_MAX_WAITING = 200_000


class Sink(ABC):
    """A controller's sink gets only fresh decisions, and is opened again when it fails. A log gets them all."""

    label: str
    is_log = False
    reopens = True

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def send(self, decisions: Sequence[Decision]) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


def _lines(decisions: Sequence[Decision]) -> bytes:
    return b"".join(decision.line() for decision in decisions)


class FileSink(Sink):
    is_log, reopens = True, False

    def __init__(self, address: str) -> None:
        self.label = address

    def open(self) -> None:
        if self.label == "-":
            self._file: IO[bytes] = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
            return
        path = Path(self.label)
        if path.is_file():
            with path.open("rb") as file:
                if file.read(5) not in (b"", b'{"t":'):
                    raise SettingsError(f"{path} is there already, and does not hold decisions. Choose another --to.")
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("wb", buffering=0)

    def send(self, decisions: Sequence[Decision]) -> None:
        rest = memoryview(_lines(decisions))
        while rest:
            rest = rest[self._file.write(rest) :]

    def close(self) -> None:
        self._file.close()


class TcpSink(Sink):
    def __init__(self, address: str) -> None:
        self.label, self._address = address, host_and_port(address)

    def open(self) -> None:
        self._link = socket.create_connection(self._address, timeout=2)
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)  # old commands must not pile up in the system
        self._link.settimeout(None)

    def send(self, decisions: Sequence[Decision]) -> None:
        self._link.sendall(_lines(decisions))

    def close(self) -> None:
        self._link.close()


class UdpSink(Sink):
    def __init__(self, address: str) -> None:
        self.label, self._address = address, host_and_port(address)

    def open(self) -> None:
        family, kind, _, _, target = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
        self._target: Any = target
        self._link = socket.socket(family, kind)

    def send(self, decisions: Sequence[Decision]) -> None:
        for decision in decisions:
            self._link.sendto(decision.line(), self._target)

    def close(self) -> None:
        self._link.close()


def open_serial(address: str, **settings: Any) -> Any:
    """`scheme://PORT[?baud=N]`, 8N1."""
    import serial

    port, _, query = address.partition("://")[2].partition("?")
    baud = parse_qs(query).get("baud", ["115200"])[0]
    if not port or not baud.isdecimal() or (query and not query.startswith("baud=")):
        raise SettingsError(f'--to is "{address}". Give a port such as COM3 or /dev/ttyUSB0, and perhaps ?baud=115200.')
    try:
        return serial.Serial(port, int(baud), **settings)
    except (ValueError, OverflowError) as error:
        raise SettingsError(f'--to is "{address}", and the port refuses it: {error}.') from error


class SerialSink(Sink):
    """A line is slow, so it gets only the newest decision, and only once the one before has left."""

    def __init__(self, address: str) -> None:
        self.label = address

    def open(self) -> None:
        self._port = open_serial(self.label)

    def send(self, decisions: Sequence[Decision]) -> None:
        fitting = max(1, int(0.025 * self._port.baudrate / 10 / len(decisions[-1].line())))
        data = _lines(decisions[-fitting:])
        self._port.write(data)
        time.sleep(10 * len(data) / self._port.baudrate)

    def close(self) -> None:
        self._port.close()


SINKS: dict[str, Callable[[str], Sink]] = {"tcp": TcpSink, "udp": UdpSink, "serial": SerialSink}


def make_sink(address: str) -> Sink:
    scheme, is_url, _ = address.partition("://")
    if is_url and scheme not in SINKS:
        raise SettingsError(f'--to is "{address}". Give a file, -, or one of {"://, ".join(SINKS)}:// and dobot://.')
    return SINKS[scheme](address) if is_url else FileSink(address)


class Courier:
    """Carries decisions to one sink. `failure` holds the reason for as long as the sink is down."""

    def __init__(self, sink: Sink) -> None:
        try:
            sink.open()
        except OSError as error:
            raise DeviceError(
                f"{sink.label} cannot be opened ({error.strerror or error}). Check that it is there and listening."
            ) from error
        self.sink = sink
        self.failure: str | None = None
        self._waiting: deque[tuple[float, Decision]] = deque(maxlen=_MAX_WAITING if sink.is_log else 256)
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._deliver, daemon=True)
        self._thread.start()

    def post(self, decision: Decision) -> None:
        self._waiting.append((time.monotonic(), decision))
        self._wake.set()

    def close(self) -> None:
        """Give the last decisions, the stop among them, a moment to leave."""
        self._closing.set()
        self._wake.set()
        self._thread.join(10 if self.sink.is_log else 1)

    def _deliver(self) -> None:
        while not self._closing.is_set() or self._waiting:
            if not self._waiting:
                self._wake.wait()
            self._wake.clear()
            taken = [self._waiting.popleft() for _ in range(len(self._waiting))]
            oldest = -1 if self.sink.is_log or not taken else taken[-1][0] - STALE_S
            try:
                if fresh := [decision for posted, decision in taken if posted >= oldest]:
                    self.sink.send(fresh)
            except Exception as error:  # whatever it is, the loop has to hear that the sink is down
                self.failure = str(error) or type(error).__name__
                if not self._reopen():
                    return
        with contextlib.suppress(OSError):
            self.sink.close()

    def _reopen(self) -> bool:
        with contextlib.suppress(OSError):
            self.sink.close()
        if self.sink.reopens:
            log.warning("%s is lost (%s). Trying again.", self.sink.label, self.failure)
        while self.sink.reopens and not self._closing.wait(_RETRY_S):
            with contextlib.suppress(OSError):
                self.sink.open()
                self._waiting.clear()
                self.failure = None
                return True
        return False

"""JSON lines over TCP. We connect, and the controller listens."""

import select
import socket
from collections.abc import Sequence

from emgvision.decision import Decision
from emgvision.live.addresses import host_and_port
from emgvision.live.sinks.acknowledged import AcknowledgedSink
from emgvision.live.sinks.base import SinkSettings

_BLOCKED_S = 2.0  # a listener whose buffers stay full for this long is lost
_SEND_BUFFER_BYTES = 4096  # small, so that old commands cannot pile up on our side


class TcpSink(AcknowledgedSink):
    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        self._address = host_and_port(address)

    def _connect(self) -> None:
        self._link = socket.create_connection(self._address, timeout=_BLOCKED_S)
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)

    def _write(self, decisions: Sequence[Decision]) -> None:
        self._link.sendall(b"".join(map(self._format, decisions)))

    def _read(self) -> bytes:
        return self._link.recv(1 << 16) if select.select([self._link], [], [], 0)[0] else b""

    def close(self) -> None:
        """Let the listener read to the end. To close with its answers unread would reset the connection first."""
        with self._link:
            self._link.shutdown(socket.SHUT_WR)
            self._link.settimeout(0.05)
            for _ in range(100):
                if not self._link.recv(1 << 16):
                    break

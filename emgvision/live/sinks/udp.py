"""One decision in each UDP datagram: a JSON line, or a binary frame."""

import select
import socket
from collections.abc import Sequence
from typing import Any

from emgvision.decision import Decision
from emgvision.live.addresses import host_and_port
from emgvision.live.sinks.acknowledged import AcknowledgedSink
from emgvision.live.sinks.base import SinkSettings

_MOST_ANSWERS = 256  # in one step, so that a flood of them cannot hold up the decisions


class UdpSink(AcknowledgedSink):
    option_names = ("ack", "binary")

    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        self._address = host_and_port(address)

    def _connect(self) -> None:
        family, kind, _, _, target = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
        self._target: Any = target
        self._link = socket.socket(family, kind)
        if self._wants_acks:
            self._link.connect(target)  # so that only the listener can answer

    def _write(self, decisions: Sequence[Decision]) -> None:
        for decision in decisions:
            if self._wants_acks:
                self._link.send(self._format(decision))
            else:
                self._link.sendto(self._format(decision), self._target)

    def _read(self) -> bytes:
        answers: list[bytes] = []
        while len(answers) < _MOST_ANSWERS and select.select([self._link], [], [], 0)[0]:
            answers.append(self._link.recv(4096) + b"\n")
        return b"".join(answers)

    def close(self) -> None:
        self._link.close()

"""One decision in each UDP datagram: a JSON line, or a binary frame."""

import select
import socket
from collections.abc import Sequence
from typing import Any

from emgvision.decision import Decision
from emgvision.errors import SettingsError
from emgvision.live.addresses import MAX_PORT, host_and_port
from emgvision.live.sinks.acknowledged import AcknowledgedSink
from emgvision.live.sinks.base import SinkSettings

_MOST_ANSWERS = 256  # in one step, so that a flood of them cannot hold up the decisions


class UdpSink(AcknowledgedSink):
    """With `answers=PORT`, answers come to that port, for a listener that cannot reply to a datagram's sender."""

    option_names = ("ack", "feedback", "binary", "answers")

    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        self._address = host_and_port(address)
        if "answers" in self.options and not (self._wants_acks and 0 < self.options["answers"] <= MAX_PORT):
            raise SettingsError(
                f"{address} needs a port from 1 to {MAX_PORT} for its answers, and ack=1 or feedback=1."
            )

    def _connect(self) -> None:
        family, kind, _, _, target = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
        self._target: Any = target
        self._link = self._answers = socket.socket(family, kind)
        if self._wants_acks:
            self._link.connect(target)  # so that only the listener can answer
        if port := self.options.get("answers"):
            self._answers = socket.socket(family, kind)
            self._answers.bind((self._link.getsockname()[0], port))  # on the listener's own network alone

    def _write(self, decisions: Sequence[Decision]) -> None:
        for decision in decisions:
            if self._wants_acks:
                self._link.send(self._format(decision))
            else:
                self._link.sendto(self._format(decision), self._target)

    def _read(self) -> bytes:
        answers: list[bytes] = []
        while len(answers) < _MOST_ANSWERS and select.select([self._answers], [], [], 0)[0]:
            answer, sender = self._answers.recvfrom(1 << 16)
            answers.append(answer + b"\n" if sender[0] == self._target[0] else b"")
        return b"".join(answers)

    def close(self) -> None:
        self._link.close()
        self._answers.close()

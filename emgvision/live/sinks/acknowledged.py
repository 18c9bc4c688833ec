"""Sinks whose listener can confirm each decision, so that we notice when it has stopped reading."""

import re
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence

from emgvision.decision import Decision
from emgvision.live.addresses import address_options
from emgvision.live.sinks.base import Sink, SinkSettings
from emgvision.live.sinks.frame import formatter

ACK_S = 0.25  # as long as a decision counts as fresh
_MAX_ANSWER_BYTES = 4096
_ACK = re.compile(rb'^\s*(\d{1,18})\s*$|"seq"\s*:\s*(\d{1,18})')


class AcknowledgedSink(Sink):
    """With `?ack=1`, the listener answers with the `seq` of a decision, which confirms all the earlier ones too.

    An answer is a line that holds the number alone, or a JSON object with the key `seq`.
    """

    option_names: tuple[str, ...] = ("ack",)

    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        self.options = address_options(address, self.option_names)
        self._wants_acks = bool(self.options.get("ack"))
        self._format = formatter(address, bool(self.options.get("binary")), settings)
        self._unconfirmed: deque[tuple[int, float]] = deque()
        self._answers = b""
        self._has_answered = False

    @property
    def is_heard(self) -> bool:
        return self._has_answered or not self._wants_acks

    def open(self) -> None:
        self._unconfirmed.clear()
        self._answers, self._has_answered = b"", False
        self._connect()

    def send(self, decisions: Sequence[Decision]) -> None:
        if self._wants_acks:
            self._read_acks()
            now = time.perf_counter()
            if self._unconfirmed and now - self._unconfirmed[0][1] > ACK_S:
                raise ConnectionError(f"it has not acknowledged a decision within {ACK_S} s")
            self._unconfirmed.append((decisions[-1].seq, now))
        self._write(decisions)

    def _read_acks(self) -> None:
        *lines, self._answers = (self._answers[-_MAX_ANSWER_BYTES:] + self._read()).split(b"\n")
        for found in filter(None, map(_ACK.search, lines)):
            seq = int(found[1] or found[2])
            # A number that was never sent, as from a listener's own counter, confirms nothing.
            while self._unconfirmed and self._unconfirmed[0][0] <= seq <= self._unconfirmed[-1][0]:
                self._unconfirmed.popleft()
                self._has_answered = True

    @abstractmethod
    def _connect(self) -> None: ...

    @abstractmethod
    def _write(self, decisions: Sequence[Decision]) -> None: ...

    @abstractmethod
    def _read(self) -> bytes:
        """What the listener has sent, without waiting."""

"""Decisions as a Lab Streaming Layer stream, so that they can be recorded beside other streams."""

import uuid
from collections.abc import Sequence
from typing import Any

from emgvision.decision import Decision
from emgvision.errors import SettingsError
from emgvision.live.sinks.base import Sink, SinkSettings
from emgvision.live.sources.lsl import load_pylsl


class LslSink(Sink):
    """A stream of markers, each one decision as JSON. It is for recording, so it gets every decision."""

    is_log, reopens = True, False

    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        self._name = address.removeprefix("lsl://")
        if not self._name:
            raise SettingsError('--to is "lsl://". Give the stream a name, as in lsl://decisions.')
        self._pylsl = load_pylsl()
        self._outlet: Any = None

    def open(self) -> None:
        pylsl = self._pylsl
        info = pylsl.StreamInfo(self._name, "Markers", 1, pylsl.IRREGULAR_RATE, pylsl.cf_string, uuid.uuid4().hex)
        self._outlet = pylsl.StreamOutlet(info)

    def send(self, decisions: Sequence[Decision]) -> None:
        for decision in decisions:
            self._outlet.push_sample([decision.line().decode().rstrip()])

    def close(self) -> None:
        self._outlet = None

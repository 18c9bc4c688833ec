"""JSON lines, or binary frames, over a serial port."""

import time
from collections.abc import Sequence
from typing import Any

from emgvision.decision import Decision
from emgvision.errors import SettingsError
from emgvision.live.sinks.acknowledged import AcknowledgedSink

DEFAULT_BAUD = 115200
_BITS_PER_BYTE = 10  # 8N1 has a start bit and a stop bit
_BURST_S = 0.025  # the most line time that one write takes, unless a single decision needs more
_BLOCKED_S = 0.5


def open_serial(address: str, baud: int) -> Any:
    """Open the port of an `address` such as `serial://COM3` as 8N1 at `baud`, with reads that never wait."""
    import serial

    port = address.partition("://")[2].partition("?")[0]
    if not port or not baud:
        raise SettingsError(f'--to is "{address}". Give a port such as COM3 or /dev/ttyUSB0, and perhaps ?baud=115200.')
    try:
        return serial.Serial(port, baud, timeout=0, write_timeout=_BLOCKED_S)
    except (ValueError, OverflowError) as error:
        raise SettingsError(f'--to is "{address}", and the port refuses it: {error}.') from error


class SerialSink(AcknowledgedSink):
    """A line is slow, so it gets only the newest decisions, and only once those before have left."""

    option_names = ("baud", "ack", "feedback", "binary")

    def _connect(self) -> None:
        self._port = open_serial(self.label, self.options.get("baud", DEFAULT_BAUD))

    def _write(self, decisions: Sequence[Decision]) -> None:
        bytes_per_s = self._port.baudrate / _BITS_PER_BYTE
        fitting = max(1, int(_BURST_S * bytes_per_s / len(self._format(decisions[-1]))))
        data = b"".join(map(self._format, decisions[-fitting:]))
        self._port.write(data)
        time.sleep(len(data) / bytes_per_s)

    def _read(self) -> bytes:
        return self._port.read(4096)

    def close(self) -> None:
        self._port.close()

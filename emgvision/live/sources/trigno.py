"""The Trigno Control Utility, over TCP. It has not been tried on real hardware."""

import contextlib
import json
import re
import socket
import time
from collections.abc import Mapping, Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DeviceError, SettingsError
from emgvision.io.source import TRIGNO_FRAME_S
from emgvision.live.addresses import MAX_PORT, address_options, host_and_port
from emgvision.live.sources.base import RefusedError, Source, SourceSettings
from emgvision.live.sources.trigno_columns import SLOTS, Sensor, fitting_bases, possible_layouts
from emgvision.live.sources.trigno_inertial import (
    AUX_PORT_OFFSET,
    PER_FRAME,
    AuxChannel,
    AuxPort,
    aux_channels,
)

COMMAND_PORT = 50040
DATA_PORT_OFFSET = 3
LEGACY_PORT_OFFSET = 1
ROW_BYTES = 4 * SLOTS
RATE_HZ = 2000.0
END = b"\r\n\r\n"
_REPLY_S = 4.0  # STOP is reported to take nearly 3 s
_READ_S = 0.05
_REFUSALS = ("INVALID COMMAND", "CANNOT COMPLETE")
_YES_OR_NO, _NUMBER = "YES|NO", r"-?\d+"
HAS_WEARER = "with a simulated wearer"  # in our stand-in's greeting
PROMPT = "PROMPT "  # the command that it then has
_ZEROS_S = 2.0  # of nothing but zeros, from the start: the wrong port
_LAYOUT_S = 1.0  # for the data to show the base of STARTINDEX; far longer than a wireless dropout


class Trigno(Source):
    """Sensor n is the channel `EMG n`. Unless a rate is given, the utility is told to send 2000 Hz."""

    unit = "V"
    rate_remedy = (
        "In the Control Utility, turn on backwards compatibility and upsampling; or give the true rate with --rate."
    )

    def __init__(self, address: str, settings: SourceSettings) -> None:
        self._host, self._port = host_and_port(address, COMMAND_PORT)
        self._data_port = address_options(address, ["data"]).get("data", self._port + DATA_PORT_OFFSET)
        self._wants_inertial = settings.with_inertial and self._data_port < MAX_PORT
        self._aux_channels: list[AuxChannel] = []
        self._emg_names: Sequence[str] = ()
        if not 0 < self._data_port <= MAX_PORT:
            raise SettingsError(f'--source is "{address}". Give the port of the EMG, as in ?data=50041.')
        self.label, self.names = f"trigno://{self._host}:{self._port}", ()
        self.rate_hz, self._sets_rate = settings.options.rate_hz or RATE_HZ, settings.options.rate_hz is None
        self._sockets: list[socket.socket] = []
        self._columns: list[int] | None = None
        self._has_seen_signal = False
        self._rows = self._started_at_row = 0

    def connect(self) -> None:
        self._commands = self._open(self._port)
        self._replies = b""
        self.simulated = self._message(time.perf_counter() + _REPLY_S).endswith(HAS_WEARER.upper())  # the greeting
        self._started_at_row = self._rows
        self._ask("MASTER", "NEW MASTER|OK|YES|NO")
        is_big_endian = self._ask("ENDIAN LITTLE") != "OK" and self._ask("ENDIANNESS?", "BIG|LITTLE") == "BIG"
        self._type = np.dtype(">f4" if is_big_endian else "<f4")
        if self._sets_rate:
            self._ask("BACKWARDS COMPATIBILITY ON")
            self._ask("UPSAMPLE ON")
        slots = self._find_sensors()
        self._aux = self._open_aux(slots) if self._wants_inertial else None
        self.names = (*self._emg_names, *self.inertial_units)
        self.kinds = ["emg" if name in self._emg_names else "other" for name in self.names]
        self._data = self._open(self._data_port)
        self._data.settimeout(_READ_S)
        if (reply := self._ask("START")) != "OK":
            raise RefusedError(f'{self.label} answered START with "{reply}". {self._why_refused()}')
        self._bytes, self._columns = b"", None

    def read(self) -> Array | None:
        nothing = np.empty((len(self.names), 0), np.float32)
        try:
            chunk = self._data.recv(1 << 20)
        except TimeoutError:
            return nothing
        if not chunk:
            raise ConnectionError("it closed the connection")
        self._bytes += chunk
        rows = np.frombuffer(self._bytes, self._type, len(self._bytes) // ROW_BYTES * SLOTS).reshape(-1, SLOTS)
        self._columns = self._columns or self._choose_columns(rows)
        if not self._columns:
            return nothing  # the rows wait until it is known whose they are
        inertial = self._aux.take(len(rows), self._base) if self._aux else np.empty((0, len(rows)), np.float32)
        rows = rows[: inertial.shape[1]]
        self._bytes, self._rows = self._bytes[rows.nbytes :], self._rows + len(rows)
        return np.vstack([rows.T[self._columns], inertial], dtype=np.float32)

    def prompt(self, efforts: Mapping[str, float], at_s: float, angle_deg: float | None = None) -> None:
        if self.simulated:
            asked = json.dumps([efforts, at_s - self._started_at_row / self.rate_hz, angle_deg])
            with contextlib.suppress(OSError):  # a lost link shows in the samples
                self._commands.sendall(f"{PROMPT}{asked.encode().hex()}".encode() + END)

    def close(self) -> None:
        if self._sockets:
            with contextlib.suppress(OSError):
                self._commands.sendall(b"STOP" + END)  # its answer can take 3 s, and tells nothing
        while self._sockets:
            self._sockets.pop().close()

    def silence_error(self) -> Exception:
        return super().silence_error() if self._has_seen_signal else self._wrong_port("nothing")

    def _open_aux(self, slots: Sequence[int]) -> AuxPort | None:
        """Its port follows the EMG's. The rows stay those of the first connection, with NaN for what is lacking."""
        found, link = aux_channels(self._ask, slots), None
        with contextlib.suppress(OSError):
            link = self._open(self._data_port + AUX_PORT_OFFSET - DATA_PORT_OFFSET) if found else None
        if not self.names:
            self._aux_channels = found if link else []
            self.inertial_units = {channel.name: channel.unit for channel in self._aux_channels}
        if not self._aux_channels:
            return None
        stated = "" if self._sets_rate else self._ask("MAX SAMPLES AUX?", _NUMBER)
        per_emg_row = ((int(stated) if stated.isdecimal() else 0) or PER_FRAME) / TRIGNO_FRAME_S / self.rate_hz
        is_same = set(self._aux_channels) <= set(found)
        return AuxPort(link if is_same else None, self._aux_channels, per_emg_row, self.rate_hz, self._type)

    def _find_sensors(self) -> list[int]:
        """Work out the columns of the EMG, and give the active slots."""
        slots = [
            slot
            for slot in range(1, SLOTS + 1)
            if "NO" not in [self._ask(f"SENSOR {slot} {state}?", _YES_OR_NO) for state in ("PAIRED", "ACTIVE")]
        ]
        answers = {slot: self._ask(f"SENSOR {slot} EMGCHANNELCOUNT?", _NUMBER) for slot in slots}
        counts = {slot: int(answer) if answer.isdecimal() else 1 for slot, answer in answers.items()}
        starts = {slot: self._ask(f"SENSOR {slot} STARTINDEX?", _NUMBER) for slot in slots if counts[slot]}
        self._sensors = [
            Sensor(slot, int(start) if start.isdecimal() else slot, min(counts[slot], SLOTS + 1))
            for slot, start in starts.items()
        ]
        # A utility from before STARTINDEX gives each slot its own column.
        is_old = not any(start.isdecimal() for start in starts.values())
        self._layouts = possible_layouts(self._sensors, [1] if is_old else [0, 1])
        if not self._layouts or not (is_old or all(start.isdecimal() for start in starts.values())):
            raise DeviceError(
                f"{self.label} says that its sensors start at {', '.join(starts.values())}, which does not fit its "
                f"{SLOTS} columns. Pair the sensors again, with at most {SLOTS} channels in all."
            )
        names = [name for sensor in self._sensors for name in sensor.names]
        if not names:
            raise RefusedError(f"{self.label} has no active EMG sensor. Turn the sensors on, and pair them.")
        if missing := [name for name in self._emg_names if name not in names]:
            raise ConnectionError(f"{', '.join(missing)} is no longer active")
        self._emg_names = self._emg_names or tuple(names)
        return slots

    def _choose_columns(self, rows: Array) -> list[int] | None:
        """The column of each name, or None while the `rows` since START cannot tell."""
        live_columns = set(np.flatnonzero(rows.any(axis=0)).tolist())
        seconds = len(rows) / self.rate_hz
        if not live_columns:
            if seconds > _ZEROS_S:
                raise ConnectionError("it sends zeros") if self._has_seen_signal else self._wrong_port("only zeros")
            return None
        self._has_seen_signal = True
        bases = fitting_bases(self._layouts, live_columns) if len(self._layouts) > 1 else list(self._layouts)
        if len(bases) > 1 and seconds < _LAYOUT_S:
            return None
        if len(bases) != 1:
            first = self._sensors[0]
            if (first.slot, first.start_index) != (1, 1):  # no column can come before the first slot's
                raise RefusedError(
                    f"It cannot be told which column of {self.label} belongs to which sensor: its answers allow two "
                    "readings, and the data settle neither. Check that every sensor sends, or pair one in slot 1."
                )
            bases = [1]
        self._base = bases[0]
        return [self._layouts[self._base][name] for name in self._emg_names]

    def _why_refused(self) -> str:
        if self._ask("MASTER?", _YES_OR_NO) == "NO":
            return "Another program is its master, and only the master may start it. Close that program."
        return "It may be collecting already, or waiting for a trigger. Stop it in the Control Utility, and try again."

    def _wrong_port(self, what: str) -> DeviceError:
        return DeviceError(
            f"{self.label} sends {what} on port {self._data_port}, which is likely the wrong port for these sensors. "
            f"Avanti sensors use {self._port + DATA_PORT_OFFSET}; for legacy ones, add "
            f"?data={self._port + LEGACY_PORT_OFFSET}."
        )

    def _open(self, port: int) -> socket.socket:
        try:
            self._sockets.append(socket.create_connection((self._host, port), _REPLY_S))
        except OSError as error:
            raise ConnectionError(f"port {port}: {error.strerror or error}") from error
        return self._sockets[-1]

    def _ask(self, command: str, expected: str = "OK") -> str:
        """The reply to `command`: the next message that is a refusal, or that matches the pattern `expected`.

        The utility also speaks unasked, in a greeting of several messages and in notices such as STOPPED. Taken for a
        reply, one of those would shift every later one. So another message counts only if nothing follows it.
        """
        self._commands.sendall(command.encode() + END)
        deadline = time.perf_counter() + _REPLY_S
        reply = self._message(deadline)
        with contextlib.suppress(TimeoutError):
            while reply not in _REFUSALS and not re.fullmatch(expected, reply):
                reply = self._message(deadline)
        return reply

    def _message(self, deadline: float) -> str:
        while END not in self._replies:
            if (left_s := deadline - time.perf_counter()) <= 0:
                raise TimeoutError("it does not answer")
            self._commands.settimeout(left_s)
            if not (chunk := self._commands.recv(4096)) or len(self._replies) > 1 << 16:
                raise ConnectionError("it does not answer as the Control Utility does")
            self._replies += chunk
        message, _, self._replies = self._replies.partition(END)
        return message.decode("ascii", "replace").strip().upper()

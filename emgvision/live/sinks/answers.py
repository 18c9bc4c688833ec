"""Reads a listener's answers: numbers and JSON objects on lines, and binary frames."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from emgvision.live.sinks.frame import ANSWER_BYTES, ANSWER_SYNC, read_answer

MAX_LINE_BYTES = 4096
_SEQ = re.compile(rb'^\s*(\d{1,18})\s*$|"seq"\s*:\s*(\d{1,18})')


class Answer(NamedTuple):
    """Each part is None where the listener has said nothing of it.

    Attributes:
        seq: That of the newest decision that it has read.
        joints_deg: Every joint's measured angle. It is NaN where that is lacking, or is no number.
        is_enabled: Its enable switch. Anything but true is off.
    """

    seq: int | None
    joints_deg: Mapping[str, float] | None = None
    is_enabled: bool | None = None


class AnswerReader:
    """Takes bytes in any pieces, from a robot whose joints have these `names`."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._unread = names, b""

    def push(self, received: bytes) -> Iterator[Answer]:
        """The answers that are now whole. A frame that is cut short or damaged is passed over."""
        text, *candidates = (self._unread + received).split(ANSWER_SYNC, 1)
        while True:
            *lines, self._unread = text.split(b"\n")
            yield from (self._of_line(line) for line in lines if 0 < len(line) <= MAX_LINE_BYTES)
            if not candidates:
                self._unread = self._unread[-MAX_LINE_BYTES - 1 :]
                return
            if len(rest := ANSWER_SYNC + candidates[0]) < ANSWER_BYTES:
                self._unread = rest
                return
            if found := read_answer(rest[:ANSWER_BYTES]):
                seq, angles_deg, is_enabled = found
                by_name = (
                    dict(zip(self._names, angles_deg, strict=False)) if len(angles_deg) == len(self._names) else {}
                )
                yield Answer(seq, self._angles(by_name) if angles_deg else None, is_enabled)
            text, *candidates = rest[ANSWER_BYTES if found else 1 :].split(ANSWER_SYNC, 1)

    def _of_line(self, line: bytes) -> Answer:
        found = _SEQ.search(line)
        seq = int(found[1] or found[2]) if found else None
        try:
            said = json.loads(line)
        except (ValueError, RecursionError):  # C prints a NaN as nan, which is no JSON
            said = {key: None for key in ("joints", "enabled") if f'"{key}"'.encode() in line}
        if not isinstance(said, dict):
            return Answer(seq)
        joints_deg = self._angles(said["joints"]) if "joints" in said else None
        return Answer(seq, joints_deg, said["enabled"] is True if "enabled" in said else None)

    def _angles(self, said: object) -> dict[str, float]:
        values = [said.get(name) if isinstance(said, dict) else None for name in self._names]
        return {
            name: float(value) if type(value) in (int, float) and abs(value) < 1e6 else math.nan  # type: ignore[arg-type]
            for name, value in zip(self._names, values, strict=True)
        }

"""The analogue channels of a C3D file, as c3d.org lays it out.

ezc3d is not used, since it reads long trials short without a word, and refuses big-endian files.
"""

import logging
import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import FileFormatError
from emgvision.io.source import Contents, Hints, Stored, check_channel_count, cut_short

log = logging.getLogger(__name__)

_BLOCK = 512
_INTEL, _DEC, _MIPS = 84, 85, 86
_WORD = 1 << 16
_MOST_PARAMETER_BYTES = 16 << 20


@dataclass(frozen=True)
class _Processor:
    """How the machine that wrote the file stored its numbers."""

    code: int

    @property
    def order(self) -> str:
        return ">" if self.code == _MIPS else "<"

    def integers(self, raw: Any) -> Array:
        return np.frombuffer(raw, f"{self.order}i2")

    def floats(self, raw: Any) -> Array:
        if self.code != _DEC:
            return np.frombuffer(raw, f"{self.order}f4")
        words = np.frombuffer(raw, "<u2").reshape(-1, 2)[:, ::-1].copy()  # halves swapped, and an exponent higher by 2
        return words.view("<f4")[:, 0] / 4


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        file.seek(_BLOCK * (head[0] - 1))
        section = file.read(_MOST_PARAMETER_BYTES)
    if len(section) < 4 or len(section) < _BLOCK * (section[2] - 1):
        raise cut_short(path, "it ends inside its header")
    if section[3] not in (_INTEL, _DEC, _MIPS):
        raise FileFormatError(f"{path} names the unknown processor type {section[3]}. Export it again.")
    processor = _Processor(section[3])
    points, per_frame, first, last, _, _, _, start = struct.unpack_from(f"{processor.order}8H", head, 2)
    (scale,), (point_rate_hz,) = processor.floats(head[12:16]), processor.floats(head[20:24])
    parameters = _parameters(section, processor, hints)

    def listed(name: str) -> list[Any]:
        """A list of over 255 goes on in NAME2, NAME3 and so on."""
        return [value for part in ("", *range(2, 6)) for value in parameters.get(f"{name}{part}", [])]

    count = int((listed("ANALOG:USED") or [0])[0])
    check_channel_count(path, count)
    if count <= 0 or per_frame < count:
        raise FileFormatError(f"{path} has no analogue channels, so no EMG. Export it with the devices.")
    if per_frame % count or start <= head[0]:
        raise FileFormatError(f"{path} has a header that contradicts its parameters. Export it again.")
    width = 4 if scale < 0 else 2
    frame_bytes, begin = width * (4 * points + per_frame), _BLOCK * (start - 1)
    rotations = _BLOCK * (int((listed("ROTATION:DATA_START") or [0])[0]) % _WORD - 1)
    room = max(0, (rotations if begin < rotations < size else size) - begin)
    frames = _frame_count(path, parameters, first, last, room, frame_bytes)
    if not frames:
        return Contents([])
    raw = np.memmap(path, np.uint8, "r", begin, (frames, frame_bytes))[:, width * 4 * points :].tobytes()
    values = (processor.floats(raw) if scale < 0 else processor.integers(raw)).reshape(-1, count)
    offsets, scales = np.array(listed("ANALOG:OFFSET") + [0] * count), listed("ANALOG:SCALE") + [1.0] * count
    if "UNSIGNED" in listed("ANALOG:FORMAT"):
        offsets, values = offsets % _WORD, values if scale < 0 else values.astype(np.uint16)
    general, rate_hz = (listed("ANALOG:GEN_SCALE") or [1.0])[0], float(point_rate_hz) * (per_frame // count)
    if (stated := listed("ANALOG:RATE")) and not abs(stated[0] - rate_hz) > 0.01 * rate_hz > 0:
        rate_hz = float(stated[0])
    elif stated:
        log.warning("%s states an analogue rate of %g Hz, but its frames give %g Hz.", path, stated[0], rate_hz)
    labels, units = listed("ANALOG:LABELS") + [""] * count, listed("ANALOG:UNITS") + [""] * count
    plates = listed("FORCE_PLATFORM:CHANNEL") if any(listed("FORCE_PLATFORM:USED")) else []
    return Contents(
        [
            Stored(
                str(labels[index]) or f"channel {index + 1}",
                ((values[:, index] - np.float64(offsets[index])) * (scales[index] * general)).astype(np.float32),
                rate_hz,
                str(units[index]),
                kind="other" if index + 1 in plates or (not labels[index] and any(labels)) else None,
            )
            for index in range(count)
        ]
    )


def _parameters(section: bytes, processor: _Processor, hints: Hints) -> dict[str, list[Any]]:
    """The values of each parameter, by GROUP:NAME."""
    groups: dict[int, str] = {}
    found, at = [], 4
    while at + 2 <= len(section) and section[at] and section[at + 1]:
        length, group = struct.unpack_from("bb", section, at)
        name, at = section[at + 2 : at + 2 + abs(length)].decode("latin-1").upper(), at + 2 + abs(length)
        (step,) = struct.unpack_from(f"{processor.order}H", section, at)
        if group < 0:
            groups[-group] = name
        else:
            found.append((group, name, at + 2))
        if not step:
            break
        at += step
    wanted = ("ANALOG", "POINT", "TRIAL", "FORCE_PLATFORM", "ROTATION")
    return {
        f"{groups[group]}:{name}": _values(section, at, processor, hints)
        for group, name, at in found
        if groups.get(group) in wanted
    }


def _values(section: bytes, at: int, processor: _Processor, hints: Hints) -> list[Any]:
    kind, rank = struct.unpack_from("bB", section, at)
    shape, at = section[at + 2 : at + 2 + rank], at + 2 + rank
    raw = section[at : at + min(abs(kind) * math.prod(shape), _WORD)]
    if kind == -1:
        length = shape[0] if shape else 1
        return [hints.decode(raw[start : start + length]) for start in range(0, len(raw), length or 1)]
    return list(raw) if kind == 1 else (processor.integers(raw) if kind == 2 else processor.floats(raw)).tolist()


def _frame_count(
    path: Path, parameters: dict[str, list[Any]], first: int, last: int, room: int, frame_bytes: int
) -> int:
    """The header counts only to 65,535. Programs note a longer trial in one of three parameters, or not at all."""
    in_header, fitting = (last - first + 1) % _WORD, room // frame_bytes
    fields = [parameters.get(f"TRIAL:ACTUAL_{end}_FIELD", []) for end in ("START", "END")]
    counts = [
        int(value) % _WORD if isinstance(value, int) else int(value)
        for name in ("POINT:LONG_FRAMES", "POINT:FRAMES")
        for value in parameters.get(name, [])[:1]
    ]
    if all(len(field) == 2 for field in fields):
        start, end = (int(low) % _WORD + _WORD * (int(high) % _WORD) for low, high in fields)
        counts.insert(0, end - start + 1)

    def fills(count: int) -> bool:
        return 0 <= room - count * frame_bytes <= _BLOCK  # the last block is padded

    wrapped = in_header + (fitting - in_header) // _WORD * _WORD
    if exact := [count for count in (in_header, *counts, wrapped) if count > 0 and fills(count)]:
        return exact[0]
    is_full = last == _WORD - 1
    promised = max(in_header, *counts, 0) if is_full else in_header
    if promised > fitting:
        raise cut_short(path, f"its header promises {promised} frames, and it has room for {fitting}")
    if is_full and promised <= _WORD:
        return fitting
    if (fitting - promised) * frame_bytes > 4 * _BLOCK:
        log.warning(
            "%s counts %d frames and has room for %d. Check that its end is all there.", path, promised, fitting
        )
    return promised

"""The `.hpf` files of Delsys EMGworks: chunks, each with a 64-bit type and size."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from defusedxml import ElementTree

from emgvision.arrays import Array
from emgvision.errors import FileFormatError
from emgvision.io.source import Contents, Hints, Stored, check_channel_count, cut_short, trigno_rate

_HEADER, _CHANNELS, _DATA = 0x1000, 0x2000, 0x3000
_PREFIX = struct.Struct("<qq")
_DATA_PREFIX = struct.Struct("<16xiqi")  # the group, the first sample, and the number of channels
_TYPES = {"float": "<f4", "double": "<f8", "int16": "<i2", "uint16": "<u2", "int32": "<i4"}
_MOST_CHUNK_BYTES = 256 << 20
_SLACK_SAMPLES = 30  # a frame, at the fastest rate


class _Channel(NamedTuple):
    stated: dict[str, str]
    parts: list[Array]

    def number(self, key: str, default: float) -> float:
        return float((self.stated.get(key) or str(default)).replace(",", "."))


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    groups: dict[int, list[_Channel]] = {}
    with path.open("rb") as file:
        for kind, chunk in _chunks(path, file):
            if kind == _CHANNELS:
                groups[struct.unpack_from("<i", chunk, 16)[0]] = _channels(path, chunk, hints)
            elif kind == _DATA:
                _add_samples(path, chunk, groups)
    return Contents([channel for group in groups.values() for channel in _stored(group)])


def _chunks(path: Path, file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    size = path.stat().st_size
    while (at := file.tell()) < size:
        prefix = file.read(_PREFIX.size)
        kind, length = _PREFIX.unpack(prefix.ljust(_PREFIX.size, b"\xff"))
        if (kind, length) == (0, 0):
            return  # padding
        if not _PREFIX.size <= length <= min(size - at, _MOST_CHUNK_BYTES):
            raise cut_short(path, f"the chunk at byte {at} claims {length} bytes, and {size - at} are left")
        chunk = prefix + file.read(length - _PREFIX.size)
        if kind == _HEADER and (index_at := struct.unpack_from("<q", chunk, 28)[0]) >= size:
            raise cut_short(path, f"its index should begin at byte {index_at}, and it has {size}")
        yield kind, chunk


def _channels(path: Path, chunk: bytes, hints: Hints) -> list[_Channel]:
    elements = list(ElementTree.fromstring(hints.decode(chunk[24:].partition(b"\0")[0]), forbid_dtd=True))
    check_channel_count(path, len(elements))
    channels = [_Channel({item.tag: (item.text or "").strip() for item in element}, []) for element in elements]
    for channel in channels:
        if (kind := channel.stated.get("DataType", "")).casefold() not in _TYPES:
            raise FileFormatError(f'{path} has samples of the type "{kind}". Export it as CSV from EMGworks.')
    return channels


def _add_samples(path: Path, chunk: bytes, groups: dict[int, list[_Channel]]) -> None:
    group, _, count = _DATA_PREFIX.unpack_from(chunk)
    if count != len(groups.get(group, ())):
        raise FileFormatError(f"{path} has samples of channels that it does not describe. Export it from EMGworks.")
    spans = np.frombuffer(chunk, "<u4", 2 * count, _DATA_PREFIX.size).reshape(-1, 2).tolist()
    if sum(length for _, length in spans) > len(chunk) or any(start + length > len(chunk) for start, length in spans):
        raise cut_short(path, "a channel's samples run past the end of their chunk")
    for channel, (start, length) in zip(groups[group], spans, strict=True):
        kind = channel.stated["DataType"].casefold()
        values = np.frombuffer(chunk[start : start + length], _TYPES[kind]).astype(np.float32)
        if "int" in kind:
            values = values * channel.number("DataScale", 1) + channel.number("DataOffset", 0)
        channel.parts.append(values)


def _stored(group: list[_Channel]) -> list[Stored]:
    rates_hz = [trigno_rate(channel.number("PerChannelSampleRate", 0)) for channel in group]
    lengths = [sum(map(len, channel.parts)) for channel in group]
    stored = []
    for channel, rate_hz, length in zip(group, rates_hz, lengths, strict=True):
        # A slower channel that is as long as a faster one is either padded with zeros, or stored at the faster rate.
        fastest_hz = max(rate for rate, own in zip(rates_hz, lengths, strict=True) if own == length)
        samples = np.concatenate([np.empty(0, np.float32), *channel.parts])
        if rate_hz < fastest_hz:
            own = _unpadded([samples], rate_hz / fastest_hz)
            own = _unpadded(channel.parts, rate_hz / fastest_hz) if own is None else own
            samples, rate_hz = (samples, fastest_hz) if own is None else (own, rate_hz)
        channel.parts.clear()
        stored.append(Stored(channel.stated.get("Name", ""), samples, rate_hz or None, channel.stated.get("Unit")))
    return stored


def _unpadded(parts: list[Array], share: float) -> Array | None:
    """The first `share` of each of the `parts`, if only zeros follow it."""
    kept, seen, count = [np.empty(0, np.float32)], 0, 0
    for part in parts:
        seen += len(part)
        due, filled = round(seen * share) - count, len(np.trim_zeros(part, "b"))
        if not share or filled > due + _SLACK_SAMPLES:
            return None
        kept.append(part[: filled if filled >= due - _SLACK_SAMPLES else due])
        count += len(kept[-1])
    return np.concatenate(kept)

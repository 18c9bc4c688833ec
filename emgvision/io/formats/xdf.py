"""XDF, as Lab Streaming Layer's recorder writes it."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from emgvision.events import Event
from emgvision.io.source import Contents, Hints, Stored, check_channel_count, cut_short, kind_of_sensor
from emgvision.io.tables.clock import settle_clock
from emgvision.labels import LabelTrack

logging.getLogger("pyxdf").setLevel(logging.CRITICAL)  # it logs what it cannot read, and goes on

_SAMPLES_CHUNK = 3


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    _check_chunks(path)
    with path.open("rb") as file:
        everything = pyxdf.load_xdf(file, dejitter_timestamps=False)[0]
    streams = [
        stream
        for stream in everything
        if isinstance(stream["time_series"], np.ndarray)
        and len(stream["time_stamps"]) > 1
        and (float(_text(stream["info"], "nominal_srate") or 0) > 0 or _kind(stream) == "emg")
    ]
    check_channel_count(path, sum(stream["time_series"].shape[1] for stream in streams))
    emg = [stream for stream in streams if _kind(stream) == "emg"]
    origin_s = min((stream["time_stamps"][0] for stream in emg or streams), default=0.0)
    channels = [channel for stream in streams for channel in _channels(path, stream, origin_s, bool(emg), hints)]
    others = [stream for stream in everything if not any(stream is signal for signal in streams)]
    tracks = [track for stream in others if (track := _markers(stream, origin_s)).rows]
    return Contents(channels, tracks=tracks, start_s=float(origin_s))


def _markers(stream: Any, origin_s: float) -> LabelTrack:
    """The first channel of a stream of text or of irregular numbers."""
    texts = (row[0].strip() if isinstance(row[0], str) else f"{row[0]:.10g}" for row in stream["time_series"])
    rows = [Event(float(t - origin_s), 0, text) for t, text in zip(stream["time_stamps"], texts, strict=True) if text]
    return LabelTrack(_text(stream["info"], "name") or "markers", tuple(rows))


def _text(element: Any, key: str) -> str:
    return str((element.get(key) or [""])[0] or "").strip()


def _kind(stream: Any) -> str | None:
    return kind_of_sensor(_text(stream["info"], "type"))


def _channels(path: Path, stream: Any, origin_s: float, beside_emg: bool, hints: Hints) -> list[Stored]:
    """A stream's channels, from the time `origin_s` on."""
    info, values = stream["info"], stream["time_series"].astype(np.float32)
    name, rate_hz = _text(info, "name"), float(_text(info, "nominal_srate") or 0) or hints.rate_hz
    clock = settle_clock(stream["time_stamps"], rate_hz, lambda row: f'{path}, sample {row + 1} of "{name}",')
    try:
        described = [channel or {} for channel in info["desc"][0]["channels"][0]["channel"]]
    except (LookupError, TypeError):
        described = []
    # The clocks of the device and the computer differ a little, and the filters need the device's.
    rate_hz = rate_hz if rate_hz and abs(clock.rate_hz / rate_hz - 1) < 0.001 else clock.rate_hz
    late = min(round((clock.start_s - origin_s) * rate_hz), 10 * len(values))
    channels = []
    for index, (column, about) in enumerate(zip(values.T, described + [{}] * values.shape[1], strict=False)):
        kind = kind_of_sensor(_text(about, "type")) or kind_of_sensor(_text(info, "type"))
        samples = np.append(np.full(max(0, late), np.nan, np.float32), clock.place(column)[max(0, -late) :])
        label = _text(about, "label") or f"{'EMG' if kind == 'emg' else 'channel'} {index + 1}"
        kind = kind or ("other" if beside_emg else None)
        channels.append(Stored(label, samples, rate_hz, _text(about, "unit"), name, kind, is_declared=kind == "emg"))
    return channels


def _check_chunks(path: Path) -> None:
    """pyxdf would read a cut file as a shorter one, and trusts the counts in a damaged one."""
    size = path.stat().st_size
    with path.open("rb") as file:
        at = 4
        while at < size:
            file.seek(at)
            head = file.read(24).ljust(24, b"\0")
            width = head[0] if head[0] in (1, 4, 8) else 0
            length, content = int.from_bytes(head[1 : 1 + width], "little"), head[1 + width :]
            at += 1 + width + length
            count = int.from_bytes(content[7 : 7 + content[6]], "little") if content[0] == _SAMPLES_CHUNK else 0
            if length < 2 or at > size or count > length:
                raise cut_short(path, f"a chunk claims to end at byte {at}, of {size}, and to hold {count} samples")

"""EDF, EDF+ and BDF."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from emgvision.arrays import Array
from emgvision.errors import FileFormatError
from emgvision.events import Event, tidy_motion
from emgvision.files import replacing
from emgvision.io.source import Contents, Hints, Stored, check_channel_count, cut_short
from emgvision.labels import ANNOTATIONS, LabelTrack
from emgvision.recording import Channel

EAGER_BYTES = 32 << 20
_MOST_ANNOTATION_SIGNALS = 16
_SIMULATOR = "emgvision-simulator"


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    _check_length(path)
    lazy = path.stat().st_size > EAGER_BYTES
    edf = _open(path, lazy)
    if edf.reserved.endswith("+D") and not edf.is_continuous:
        raise FileFormatError(f"{path} has pauses between its records (EDF+D). Export each part as a file of its own.")
    channels = []
    for index, signal in enumerate(edf.signals):
        count = edf.num_data_records * signal.samples_per_data_record
        samples = (
            _OnDisk(path, index, count) if lazy and isinstance(edf, edfio.Edf) else _physical(signal, signal.digital)
        )
        name, unit = (hints.decode(text.encode("latin-1")) for text in (signal.label, signal.physical_dimension))
        channels.append(Stored(name, samples, signal.sampling_frequency, unit))
    notes = [Event(one.onset, one.duration or 0, tidy_motion(one.text)) for one in edf.annotations if one.text.strip()]
    events, markers = (tuple(note for note in notes if bool(note.duration_s) == lasts) for lasts in (True, False))
    tracks = [LabelTrack(ANNOTATIONS, events, is_named_as_labels=True)] * bool(events)
    tracks += [LabelTrack("markers", markers)] * bool(markers)
    return Contents(channels, events, _SIMULATOR in edf.local_recording_identification, tracks=tracks)


def has_only_annotations(path: Path) -> bool:
    """Say whether `path` is an EDF+ or BDF+ file with no signal."""
    try:
        with path.open("rb") as file:
            head = file.read(256 + 16 * _MOST_ANNOTATION_SIGNALS)
    except OSError:
        return False
    count = int(head[252:256]) if head[252:256].strip().isdigit() else 0
    return count > 0 and all(head[257 + 16 * at : 271 + 16 * at] == b"DF Annotations" for at in range(count))


def write_edf(path: Path, channels: Sequence[Channel], *, simulated: bool = False) -> None:
    """Write `channels` of whole seconds of finite samples, at whole rates, to `path`; perhaps marked `simulated`."""
    signals = [
        edfio.EdfSignal(
            np.asarray(channel.samples[:], np.float64),
            channel.rate_hz,
            label=channel.name,
            physical_dimension=channel.unit or "",
        )
        for channel in channels
    ]
    recording = edfio.Recording(equipment_code=_SIMULATOR if simulated else "X")
    with replacing(path, durable=False) as temporary:
        edfio.Edf(signals, recording=recording).write(temporary)


def _open(path: Path, lazy: bool) -> Any:
    with path.open("rb") as file:
        is_bdf = file.read(1) == b"\xff"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the length, which `_check_length` has judged
        if is_bdf:
            return edfio.read_bdf(path, header_encoding="latin-1")
        return edfio.read_edf(path, lazy_load_data=lazy, header_encoding="latin-1")


def _check_length(path: Path) -> None:
    """edfio would read a cut file as a shorter one."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        count = int(head[252:256]) if len(head) == 256 else 0
        check_channel_count(path, count)
        if size < 256 * (count + 1):
            raise cut_short(path, "it ends inside its header")
        file.seek(256 + 216 * count)
        record_bytes = (3 if head[0] == 255 else 2) * sum(int(file.read(8)) for _ in range(count))
    expected = 256 * (count + 1) + int(head[236:244]) * record_bytes
    if size < expected:
        raise cut_short(path, f"its header promises {expected} bytes, and it has {size}")


def _physical(signal: Any, digital: Array) -> Array:
    step = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
    offset = signal.physical_min - signal.digital_min * step
    values = digital.astype(np.float32) * np.float32(step) + np.float32(offset)
    if abs(offset / step) < 1 << 24:
        values[digital == round(-offset / step)] = 0  # a dropout's zeros come back exact
    return values


class _OnDisk:
    """A channel of a long file. The file is mapped anew for each slice, so memory stays flat."""

    def __init__(self, path: Path, index: int, count: int) -> None:
        self._path, self._index, self._count = path, index, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, span: slice) -> Array:
        start, stop, step = span.indices(self._count)
        if stop <= start:
            return np.empty(0, np.float32)
        signal = _open(self._path, lazy=True).signals[self._index]
        rate_hz = signal.sampling_frequency
        return _physical(signal, signal.get_digital_slice(start / rate_hz, stop / rate_hz))[::step]

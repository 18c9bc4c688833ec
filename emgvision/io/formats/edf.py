"""EDF, EDF+ and BDF."""

import warnings
from collections.abc import Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import edfio
import numpy as np

from emgvision.arrays import Array
from emgvision.errors import FileFormatError
from emgvision.files import replacing
from emgvision.io.source import Contents, Hints, Stored, check_channel_count, cut_short
from emgvision.labels import annotation_tracks
from emgvision.recording import Channel, Samples

EAGER_BYTES = 32 << 20
KEPT_BYTES = 16 << 20  # of a longer file: one piece of up to 60 channels
_MOST_ANNOTATION_SIGNALS = 16
_SIMULATOR = "emgvision-simulator"


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    records = _records(path)
    lazy = path.stat().st_size > EAGER_BYTES
    edf = _open(path, lazy)
    if edf.reserved.endswith("+D") and not edf.is_continuous:
        raise FileFormatError(f"{path} has pauses between its records (EDF+D). Export each part as a file of its own.")
    channels, file = [], _LongFile(path, records, edf.num_data_records)
    for index, signal in enumerate(edf.signals):
        if lazy and isinstance(edf, edfio.Edf):
            samples: Samples = _OnDisk(file, index, _Scale.of(signal))
        else:
            samples = _Scale.of(signal).physical(signal.digital)
        name, unit = (hints.decode(text.encode("latin-1")) for text in (signal.label, signal.physical_dimension))
        channels.append(Stored(name, samples, signal.sampling_frequency, unit))
    events, tracks = annotation_tracks(((one.onset, one.duration or 0, one.text) for one in edf.annotations), path)
    return Contents(channels, events, _SIMULATOR in edf.local_recording_identification, tracks=tracks)


def has_only_annotations(path: Path) -> bool:
    """Whether `path` is an EDF+ or BDF+ file with no signal."""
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
        warnings.simplefilter("ignore")  # about the length, which `_records` has judged
        if is_bdf:
            return edfio.read_bdf(path, header_encoding="latin-1")
        return edfio.read_edf(path, lazy_load_data=lazy, header_encoding="latin-1")


class _Records(NamedTuple):
    """Where a file's records begin, their size, and the place in one of each signal that is no annotation."""

    start_bytes: int
    samples: int
    signals: list[slice]


def _records(path: Path) -> _Records:
    """Also refuses a file that is cut short, which edfio would read as a shorter one."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        count = int(head[252:256]) if len(head) == 256 else 0
        check_channel_count(path, count)
        if size < 256 * (count + 1):
            raise cut_short(path, "it ends inside its header")
        labels = [file.read(16).rstrip() for _ in range(count)]
        file.seek(256 + 216 * count)
        edges = [0, *accumulate(int(file.read(8)) for _ in range(count))]
    expected = 256 * (count + 1) + int(head[236:244]) * (3 if head[0] == 255 else 2) * edges[-1]
    if size < expected:
        raise cut_short(path, f"its header promises {expected} bytes, and it has {size}")
    spans = zip(labels, pairwise(edges), strict=True)
    return _Records(
        256 * (count + 1), edges[-1], [slice(*span) for label, span in spans if label != b"EDF Annotations"]
    )


class _Scale(NamedTuple):
    """From a signal's digital values to its physical ones."""

    step: float
    offset: float

    @classmethod
    def of(cls, signal: Any) -> Self:
        step = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        return cls(step, signal.physical_min - signal.digital_min * step)

    def physical(self, digital: Array) -> Array:
        values = digital.astype(np.float32)
        values *= np.float32(self.step)
        values += np.float32(self.offset)
        if abs(self.offset / self.step) < 1 << 24:
            np.copyto(values, 0, where=digital == round(-self.offset / self.step))  # a dropout's zeros come back exact
        return values


class _LongFile:
    """The records of a long file. It is never kept open or mapped, so memory stays flat and Windows can move it.

    edfio can slice too, but it keeps all that was read in memory until the file and its header are opened again.
    """

    def __init__(self, path: Path, records: _Records, count: int) -> None:
        self._path, self.records, self.count = path, records, count
        self._kept: tuple[range, Array] = range(0), np.empty(0)

    def rows(self, span: range) -> Array:
        """The records of `span`. A short span is kept, since the other channels ask for it next."""
        kept_span, rows = self._kept
        if span == kept_span:
            return rows
        size = self.records.samples
        offset, count = self.records.start_bytes + 2 * size * span.start, len(span) * size
        try:
            if 2 * count > KEPT_BYTES:
                return np.asarray(np.memmap(self._path, "<i2", "r", offset, (len(span), size)))
            rows = np.fromfile(self._path, "<i2", count, offset=offset).reshape(len(span), size)
        except ValueError as error:
            raise cut_short(self._path, "it has become shorter since it was opened") from error
        self._kept = span, rows
        return rows


class _OnDisk:
    """A channel of a long file."""

    def __init__(self, file: _LongFile, index: int, scale: _Scale) -> None:
        self._file, self._scale, self._own = file, scale, file.records.signals[index]
        self._each = self._own.stop - self._own.start

    def __len__(self) -> int:
        return self._file.count * self._each

    def __getitem__(self, span: slice) -> Array:
        start, stop, step = span.indices(len(self))
        if stop <= start:
            return np.empty(0, np.float32)
        (first, skipped), last = divmod(start, self._each), (stop - 1) // self._each
        digital = self._file.rows(range(first, last + 1))[:, self._own]
        return self._scale.physical(digital).ravel()[skipped : skipped + stop - start : step]

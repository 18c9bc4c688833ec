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
from emgvision.events import Event, tidy_motion
from emgvision.files import replacing
from emgvision.io.source import Contents, Hints, Stored, check_channel_count, cut_short
from emgvision.labels import ANNOTATIONS, LabelTrack
from emgvision.recording import Channel, Samples

EAGER_BYTES = 32 << 20
_MOST_ANNOTATION_SIGNALS = 16
_SIMULATOR = "emgvision-simulator"


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    records = _records(path)
    lazy = path.stat().st_size > EAGER_BYTES
    edf = _open(path, lazy)
    if edf.reserved.endswith("+D") and not edf.is_continuous:
        raise FileFormatError(f"{path} has pauses between its records (EDF+D). Export each part as a file of its own.")
    channels = []
    for index, signal in enumerate(edf.signals):
        if lazy and isinstance(edf, edfio.Edf):
            samples: Samples = _OnDisk(path, records, index, edf.num_data_records, _Scale.of(signal))
        else:
            samples = _Scale.of(signal).physical(signal.digital)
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


class _OnDisk:
    """A channel of a long file. The file is mapped anew for each slice, so memory stays flat.

    edfio can slice too, but it keeps all that was read in memory until the file and its header are opened again.
    """

    def __init__(self, path: Path, records: _Records, index: int, record_count: int, scale: _Scale) -> None:
        self._path, self._records, self._scale, self._own = path, records, scale, records.signals[index]
        self._each = self._own.stop - self._own.start
        self._count = record_count * self._each

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, span: slice) -> Array:
        start, stop, step = span.indices(self._count)
        if stop <= start:
            return np.empty(0, np.float32)
        (first, skipped), last, size = divmod(start, self._each), (stop - 1) // self._each, self._records.samples
        try:
            mapped = np.memmap(
                self._path, "<i2", "r", self._records.start_bytes + 2 * size * first, (last + 1 - first, size)
            )
        except ValueError as error:
            raise cut_short(self._path, "it has become shorter since it was opened") from error
        return self._scale.physical(np.asarray(mapped)[:, self._own]).ravel()[skipped : skipped + stop - start : step]

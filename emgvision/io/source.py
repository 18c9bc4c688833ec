"""What a reader hands back, and the limits that every reader holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import FileFormatError, SettingsError
from emgvision.events import Event
from emgvision.labels import LabelTrack
from emgvision.recording import Kind, Samples

MAX_FILE_BYTES = 32 << 30
MAX_CHANNELS = 1024
MAX_RATE_HZ = 1e6
MAX_LABELS = 256  # different ones in a column
SIMULATED_LINE = "# Simulated by emgvision"  # the first of a table that is
TRIGNO_FRAME_S = 0.0135
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")  # as Chinese and Japanese are typed


@dataclass(frozen=True)
class Hints:
    """What the user has said about a file: its `rate_hz`, the `text_encoding` of its names, its `matrix` of EMG."""

    rate_hz: float | None = None
    text_encoding: str | None = None
    matrix: str | None = None

    def decode(self, raw: bytes) -> str:
        """The name in a binary header's `raw` bytes, which seldom say how they are encoded."""
        try:
            return raw.decode("utf-8").strip(" \0")
        except UnicodeDecodeError:
            return raw.decode(self.text_encoding or "latin-1", "replace").strip(" \0")


@dataclass(eq=False)
class Stored:
    """A channel with only what its file states.

    `kind` is a hint, which a telling name overrules, unless it `is_declared` by a field that is there to say so.
    `source_name` is its device's name for it, where the file holds it under the user's. In a column of text, the
    samples are places among its `words`. Where it `is_delsys`, its `sensor` is worn, and the user may have named that.
    """

    name: str
    samples: Samples
    rate_hz: float | None = None
    unit: str | None = None
    sensor: str = ""
    kind: Kind | None = None
    is_declared: bool = False
    source_name: str | None = None
    words: Sequence[str] | None = None
    is_delsys: bool = False


@dataclass(frozen=True)
class Contents:
    """What a file holds.

    Attributes:
        channels: Its signals.
        annotations: Its events.
        simulated: Whether our simulator made it.
        label_columns: Its text and its vectors that are no signals, with a value for each sample.
        tracks: Its streams of markers, and its annotations.
        start_s: The time of its first sample, if it has a clock.
    """

    channels: list[Stored]
    annotations: tuple[Event, ...] = ()
    simulated: bool = False
    label_columns: list[Stored] = field(default_factory=list)
    tracks: list[LabelTrack] = field(default_factory=list)
    start_s: float | None = None


def check_size(path: Path, size: int) -> None:
    """Refuse `path` if its `size` in bytes is over the limit."""
    if size > MAX_FILE_BYTES:
        raise FileFormatError(f"{path} holds over {MAX_FILE_BYTES >> 30} GB, the limit. Export it in shorter parts.")


def check_channel_count(path: Path, count: int) -> None:
    """Refuse `path` if its `count` of channels is over the limit."""
    if count > MAX_CHANNELS:
        raise FileFormatError(f"{path} has {count} channels, over the limit of {MAX_CHANNELS}. Export fewer of them.")


def chosen_matrix(path: Path, wanted: str, names: Sequence[str]) -> str:
    """The one among the `names` in `path` that the user has `wanted`, by its whole name or by its last parts."""
    key = wanted.strip("/ ").replace("/", ".").casefold()
    found = [name for name in names if name.casefold() == key]
    if len(found := found or [name for name in names if name.casefold().endswith(f".{key}")]) != 1:
        raise SettingsError(f'--matrix "{wanted}" names {len(found)} in {path}. Choose from: {", ".join(names[:40])}.')
    return found[0]


def cut_short(path: Path, detail: str) -> FileFormatError:
    """The error for a file `path` that ends too soon, as `detail` shows."""
    return FileFormatError(f"{path} is cut short: {detail}. Copy or export it again.")


def trigno_rate(stated_hz: float) -> float:
    """The true rate for `stated_hz`, which Delsys software rounds: whole samples in a frame of 13.5 ms."""
    exact = round(stated_hz * TRIGNO_FRAME_S) / TRIGNO_FRAME_S
    return exact if abs(exact - stated_hz) < 0.6 else stated_hz


def split_unit(label: str) -> tuple[str, str | None]:
    """Split a `label` such as `EMG 1 (mV)` or `EMG 1 [mV]` into the name and what the brackets hold."""
    found = re.fullmatch(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]", label.translate(_WIDE_BRACKETS))
    return (found[1], found[2]) if found and found[1] else (label, None)


def without_tail(values: Array, is_padding: Array) -> Array:
    """The `values` of a short channel of a table or matrix, without what `is_padding` at its end."""
    return values[: 0 if is_padding.all() else len(values) - int(np.argmin(is_padding[::-1]))]


def kind_of_sensor(sensor: str) -> Kind | None:
    """The kind that a header's type of `sensor` stands for, or None where that type says nothing."""
    sensor = sensor.strip().casefold()
    if sensor in ("", "raw", "n/a", "unknown") or sensor.startswith("custom"):
        return None
    return "emg" if "emg" in sensor else "angle" if sensor.startswith(("gon", "jntang")) else "other"


def cues_path(recording: Path) -> Path:
    """The place of the cues that `emgvision record` writes beside `recording`."""
    return recording.with_name(f"{recording.stem.removesuffix('_emg')}_cues.json")

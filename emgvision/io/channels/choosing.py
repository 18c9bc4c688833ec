"""Decides which channels are EMG, which are angles, and which are neither.

The user's `--emg` comes first, then what the file declares, then names and units, and last the signal itself.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from emgvision.errors import SettingsError
from emgvision.io.channels.shapes import Shape
from emgvision.io.source import Stored
from emgvision.recording import EMG_UNITS, Kind, channel_key, plain_name, tidy_unit


def _words(*words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(words)})(?![a-z])")


ANGLE = re.compile(rf"angle|gonio|{_words('deg', 'degrees').pattern}")
_NOT_A_SIGNAL = _words("rms", "envelope", "integrated", "iemg", "mvc", "acc", "gyro", "mag", "status")
# These are left only beside the signal that they were derived from, since a file may hold nothing else.
_DERIVED = re.compile(
    _words("rectified", "smooth(ed)?", "activat(ed|ion)", "onsets?", "normali[sz]ed", "decomposition", "env").pattern
    + f"|{_words('mean', 'average', 'avg', 'power', 'mav').pattern}"
    + "|均值|平均|功率|包络|均方根|积分|能量|频率"  # mean, power, envelope, RMS, integral, energy and frequency
)
_CLOCK = re.compile(r"(time|zeit)\s*[(\[].*[)\]].*|时间.*")  # a clock of one channel's own, as LabVIEW's graphs have
_NOT_EMG_SENSOR = _words("fsr", "load ?cell", "foot ?switch", "ekg", "ecg")
_NOT_EMG_UNITS = ("%", "g", "G", "Hz", "N", "Nm", "kg")
_OTHER = _words(
    *("acc[xyz]?", "accel[a-z]*", "gy(ro?)?[xyz]?", "gyroscope", "mag[xyz]?", "imu", "quat[a-z]*", "orientation"),
    *("roll", "pitch", "yaw", "ecg", "ekg", "eeg", "eog", "eda", "resp", "force(plate)?", "torque", "moment", "load"),
    *("labels?", "class", "gesture", "motion", "target", "(re)?stimulus", "(re)?repetition", "trial", "subject"),
    *("trigger", "sync", "markers?", "events?", "status", "battery", "frames?", "samples?", "index", "id", "unnamed"),
    *("n?seq(uence)?", "counter", "packet", "digitals?", "(foot)?switch", "(time ?)?stamps?", "cop[xy]?"),
    *("v?batt?", "ac[xyz]", "fs[rw]", "foot ?sw", "baso(gram)?", "(heel|foot|toe) ?contact", "gt", "标签", "序号"),
    *("unix", "epoch", "ppg", "bvp", "pulse", "gsr", "spo2", "heart ?rate", "pressure", "humidity", "temperature"),
    *("empty", "unused", "spare", "not (used|connected)", r"[fm]\d*[xyz]\d*"),
)
# The name of a socket, which says nothing of what is plugged into it.
_SOCKET_WORD = r"a|ai|ain|adc|analog(ue)?|aux|bnc|c|ch|chan|channel|col|in|input|pin|v|voltage"
_SOCKET = re.compile(rf"(.*[.:])?(?=.*\d)([\W_\d]|(?<![a-z])({_SOCKET_WORD})(?![a-z]))*")
_SHORT_SHARE = 0.5  # a column with fewer of the rows than this was sampled at a rate of its own
_LIKE_SIZE = 30  # between the sizes of a strong and a weak muscle, on one amplifier
_LIKE_NOISE = 5


class Choice(NamedTuple):
    """Each channel's kind. It `is_guess` where the file left it to the look of the signals."""

    kinds: list[Kind]
    is_guess: bool


def choose_kinds(
    path: Path,
    channels: Sequence[Stored],
    names: Sequence[tuple[str, str]],
    patterns: Sequence[str],
    in_folder: Callable[[], Mapping[int, bool]] = dict,
) -> Choice:
    """Choose the kind of each of the `channels` of `path`.

    Args:
        path: The file, for messages.
        channels: Its channels, with their rates.
        names: Each one's name in the file, and after the user's renaming.
        patterns: The user's names for the EMG channels, in which `*` and `?` stand for anything. May be empty.
        in_folder: Gives what the files beside it, with the same columns, show clearly: whether each column is EMG.
    """
    said = [_kind_said(channel) for channel in channels]
    renamed = [_kind_renamed(kind, old, new) for kind, (old, new) in zip(said, names, strict=True)]
    if patterns:
        either = [new or kind for new, kind in zip(renamed, said, strict=True)]
        return Choice(_by_patterns(path, either, names, patterns, channels), is_guess=False)
    said, taken, doubtful = _by_looks(channels, said)
    if doubtful:
        shown = in_folder()
        taken = (taken - doubtful) | {index for index in doubtful if shown.get(index, index in taken)}
    kinds = [renamed[index] or kind or ("emg" if index in taken else "other") for index, kind in enumerate(said)]
    return Choice(kinds, is_guess=not all(new or kind for new, kind in zip(renamed, said, strict=True)))


def clear_columns(channels: Sequence[Stored]) -> dict[int, bool]:
    """Whether each of the `channels` is EMG, for those whose signal alone has to show it, and does."""
    said, taken, doubtful = _by_looks(channels, [_kind_said(channel) for channel in channels])
    return {index: index in taken for index, kind in enumerate(said) if kind is None and index not in doubtful}


def _by_looks(channels: Sequence[Stored], said: list[Kind | None]) -> tuple[list[Kind | None], set[int], set[int]]:
    """What the names say, with derived channels left; which others are taken; and of which that is doubtful."""
    derived = [bool(_DERIVED.search(channel.name.casefold())) and not channel.is_declared for channel in channels]
    if any(kind in ("emg", None) and not is_derived for kind, is_derived in zip(said, derived, strict=True)):
        said = ["other" if is_one and kind != "angle" else kind for kind, is_one in zip(said, derived, strict=True)]
    shapes = {index: _shape(channels[index]) for index, kind in enumerate(said) if kind is None}
    named = [channel for channel, kind in zip(channels, said, strict=True) if kind == "emg"]
    taken = _beside_named(channels, shapes, named) if named else _by_signal(channels, shapes)
    # A muscle that rests, or a sensor that is dead, shows little in one file.
    is_open = not any(channel.is_declared for channel in named)
    doubtful = {
        index
        for index, shape in shapes.items()
        if is_open and (shape.is_flat or (shape.may_be_emg and not (index in taken and _is_lively(shape))))
    }
    return said, taken, doubtful


def _shape(channel: Stored) -> Shape:
    return Shape.of(channel.samples, channel.rate_hz)


def _is_lively(shape: Shape) -> bool:
    return shape.has_bursts or not shape.is_slow


def _kind_said(channel: Stored) -> Kind | None:
    kind = _kind_by_name(channel)
    return channel.kind if channel.is_declared and not (kind == "angle" and channel.kind == "other") else kind


def _kind_renamed(kind: Kind | None, old: str, new: str) -> Kind | None:
    """What the user's new name says. No name makes an angle an input."""
    if new == old or kind == "angle":
        return None
    return "angle" if ANGLE.search(new.casefold()) else "emg" if "emg" in new.casefold() else None


def _kind_by_name(channel: Stored) -> Kind | None:
    unit = tidy_unit(channel.unit)
    sensor, _, signal = channel.name.casefold().rpartition(":")
    if _CLOCK.fullmatch(signal) or ("emg" in signal and "adapter" in sensor and _NOT_EMG_SENSOR.search(sensor)):
        return "other"
    if unit in ("deg", "rad") or ANGLE.search(signal):
        return "other" if _OTHER.search(signal) else "angle"
    if unit not in (None, *EMG_UNITS) and "emg" not in signal:
        return "other"
    if "emg" in signal:
        return "other" if _NOT_A_SIGNAL.search(signal) or unit in _NOT_EMG_UNITS else "emg"
    return "other" if _OTHER.search(signal) else channel.kind


def _by_patterns(
    path: Path,
    said: Sequence[Kind | None],
    names: Sequence[tuple[str, str]],
    patterns: Sequence[str],
    channels: Sequence[Stored],
) -> list[Kind]:
    kinds: list[Kind] = ["angle" if kind == "angle" else "other" for kind in said]
    for pattern in patterns:
        matched = [
            index
            for index, (channel, (old, new)) in enumerate(zip(channels, names, strict=True))
            if any(matches(name, pattern) for name in (old, new, plain_name(old, channel.source_name)))
        ]
        if not (signals := [index for index in matched if said[index] != "angle"]):
            cause = "is an angle, which no model may read" if matched else "matches no channel"
            raise SettingsError(
                f'--emg "{pattern}" {cause} in {path}. Choose from: {", ".join(new for _, new in names[:40])}.'
            )
        for index in signals:
            kinds[index] = "emg"
    return kinds


def matches(name: str, pattern: str) -> bool:
    """Whether a channel's `name` fits a `pattern` of `--emg`. Square brackets are ordinary characters."""
    return fnmatchcase(channel_key(name), channel_key(pattern).replace("[", "[[]"))


def _is_socket(channel: Stored) -> bool:
    return bool(_SOCKET.fullmatch(channel.name.casefold()))


def _beside_named(channels: Sequence[Stored], shapes: Mapping[int, Shape], named: Sequence[Stored]) -> set[int]:
    """Beside channels that are called EMG, another one needs a name of its own, and must be like them."""
    if not shapes or any(channel.is_declared for channel in named):
        return set()
    sizes = [shape.size for channel in named if not (shape := _shape(channel)).is_flat]
    return {
        index
        for index, shape in shapes.items()
        if not _is_socket(channel := channels[index])
        and any(
            (channel.rate_hz, tidy_unit(channel.unit)) == (other.rate_hz, tidy_unit(other.unit))
            and len(channel.samples) > _SHORT_SHARE * len(other.samples)
            for other in named
        )
        and shape.may_be_emg
        and not shape.is_slow
        and any(1 / _LIKE_SIZE < shape.size / size < _LIKE_SIZE for size in sizes)
    }


def _by_signal(channels: Sequence[Stored], shapes: Mapping[int, Shape]) -> set[int]:
    taken = {index for index, shape in shapes.items() if shape.may_be_emg}
    if quick := {index for index in taken if not shapes[index].is_slow}:
        longest_s = max(_duration_s(channels[index]) for index in quick)
        has_muscles = not all(_is_socket(channels[index]) for index in quick)
        taken = {
            index
            for index in taken
            if _duration_s(channels[index]) > _SHORT_SHARE * longest_s
            and (index in quick or (shapes[index].has_bursts and not (has_muscles and _is_socket(channels[index]))))
        }
    elif noises := [shapes[index].noise for index in taken if shapes[index].has_bursts]:
        # Raw EMG under a drift. A muscle that rests has the noise of the same amplifier, and a curve has another.
        taken = {
            index
            for index in taken
            if not shapes[index].is_smooth
            or any(noise / _LIKE_NOISE <= shapes[index].noise <= noise * _LIKE_NOISE for noise in noises)
        }
    # A dead sensor stays EMG, so that a model still finds its channel and warns of it. But the last column of a table
    # with no names is where its labels usually are.
    return taken | {
        index
        for index, shape in shapes.items()
        if shape.is_flat
        and (
            not taken
            or index < max(taken)
            or not _is_socket(channels[index])
            or (shape.is_zero and channels[index].name != f"channel {len(channels)}")
        )
    }


def _duration_s(channel: Stored) -> float:
    return len(channel.samples) / (channel.rate_hz or 1)

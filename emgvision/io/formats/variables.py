"""Finds the channels among the named arrays of a MAT, NPZ or NPY file."""

import logging
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import FileFormatError
from emgvision.io.label_columns import as_codes, is_label_name
from emgvision.io.source import (
    MAX_CHANNELS,
    Contents,
    Hints,
    Stored,
    check_channel_count,
    chosen_matrix,
    split_unit,
    trigno_rate,
    without_tail,
)
from emgvision.io.tables.clock import settle_clock, time_unit_s
from emgvision.io.tables.layout import SECONDS

log = logging.getLogger(__name__)

RATE = r"fs|sf|sr|fsamp|s?rate(hz)?|s?freq(uency)?|samp(le|ling)?(rate|freq(uency)?)(hz)?"
_NAMES = r"(ch|chan|channel)(s|names|labels)|names|labels|sources"
_TIME = r"t|(all)?times?|timestamps?"
_OF_ONE_CHANNEL = re.compile(r"(.*?)[\W_]*(?:ch|chan|channel|sensor|electrode)[\W_]?\d+", re.IGNORECASE)
_MIN_SAMPLES = 16


def channels_among(path: Path, variables: Mapping[str, Any], hints: Hints) -> Contents:
    """Find the channels among the `variables` of the file `path`, by the user's `hints`.

    A matrix is one channel to a row or a column, whichever are fewer. Strings come as lists.
    """

    def named(pattern: str) -> dict[str, Any]:
        return {name: value for name, value in variables.items() if re.fullmatch(pattern, variable_key(name))}

    def texts(pattern: str) -> list[str]:
        return next((value for value in named(pattern).values() if isinstance(value, list)), [])

    if named("tdata"):
        raise FileFormatError(
            f"{path} is a BioPatRec session. Convert its folder with `emgvision fetch biopatrec --from`."
        )
    numeric = {name: np.squeeze(value) for name, value in variables.items() if isinstance(value, np.ndarray)}
    if hints.matrix:
        offered = [name for name, value in numeric.items() if value.size >= _MIN_SAMPLES]
        matrix = hints.matrix
        if trials := _trials_by_channel(path, matrix, numeric):
            variables, matrix = {**variables, **trials}, next(iter(trials))
        beside = trials | _beside(chosen_matrix(path, matrix, offered), variables)
        return channels_among(path, beside, replace(hints, matrix=None))
    rates = [numeric[name].ravel() for name in named(RATE) if name in numeric]
    if len({tuple(rate) for rate in rates}) > 1:
        raise FileFormatError(
            f"{path} has several rates ({', '.join(named(RATE))}). Choose with --matrix, or save only one."
        )
    words = {
        name: value
        for name, value in variables.items()
        if isinstance(value, list) and len(value) >= _MIN_SAMPLES and len(set(value)) < len(value) / 4
    }
    names, units = texts(_NAMES), texts("units?")
    names = [] if len(names) > MAX_CHANNELS else names
    if not names and (described := texts("description")) and all(text.endswith("]") for text in described):
        names, units = (
            [part or "" for part in parts] for parts in zip(*map(split_unit, described), strict=True)
        )  # OTB
    counts = [int(numeric[name]) for name in named("nbchan") if name in numeric] or [len(names)]
    for name, value in list(numeric.items()):
        if value.ndim == 3 and re.fullmatch(".*emg.*|data|signals?", variable_key(name)):
            numeric[name] = _joined_epochs(path, name, value, counts[0])
            names = names or [f"EMG {number + 1}" for number in range(counts[0]) if "emg" in name.casefold()]
    signals = {
        name: value
        for name, value in numeric.items()
        if value.ndim in (1, 2) and max(value.shape) >= _MIN_SAMPLES and name not in named(f"{RATE}|{_TIME}")
    }
    channels = _channels(path, signals, names)
    labels = _label_columns(signals, words, channels)
    for channel, unit in zip(channels, _one_each(path, units, channels, "units"), strict=False):
        channel.unit = unit
    if len(source_names := texts("sourcenames")) == len(channels):
        for channel, source_name in zip(channels, source_names, strict=True):
            channel.source_name = source_name if source_name != channel.name else None

    start_s = None
    times = next((numeric[name] for name in named(_TIME) if name in numeric and numeric[name].ndim == 1), None)
    if rates:
        is_delsys = bool(named("time") and named("channels") and named("fs"))
        for channel, rate_hz in zip(channels, _one_each(path, rates[0].tolist(), channels, "rates"), strict=True):
            channel.rate_hz = trigno_rate(rate_hz) if is_delsys else rate_hz
            if len(rates[0]) > 1:  # channels of their own rates are padded to one length
                values = channel.samples[:]
                channel.samples = without_tail(values, np.isnan(values) | (values == 0) & is_delsys & values.any())
    elif (period := named("isi")) and (unit := "".join(texts("isiunits")).casefold()) in SECONDS:  # Biopac
        for channel in channels:
            channel.rate_hz = 1 / (float(numeric[next(iter(period))]) * SECONDS[unit])
    elif times is not None and all(len(channel.samples) == len(times) for channel in channels):
        if not np.isfinite(times).all():
            raise FileFormatError(
                f"{path}, sample {np.isfinite(times).argmin() + 1}, has a time that is no number. Correct it, or save "
                "the file with no times and give --rate."
            )
        times = times.astype(np.float64) * time_unit_s(times, hints.rate_hz)
        clock = settle_clock(times, hints.rate_hz, lambda row: f"{path}, sample {row + 1},")
        start_s = clock.start_s
        for channel in (*channels, *(column for column in labels if len(column.samples) == len(times))):
            channel.rate_hz, channel.samples = clock.rate_hz, clock.place(channel.samples[:])
    return Contents(channels, label_columns=labels, start_s=start_s)


def _beside(matrix: str, variables: Mapping[str, Any]) -> dict[str, Any]:
    """The variable `matrix`, under a name that marks it as the signal, with no other matrix.

    What lies in other structs is left out, and its own struct's rate and names come in place of those above it.
    """
    chosen, kept = variables[matrix], {}
    for name, value in sorted(variables.items(), key=lambda item: item[0].count(".")):
        is_signal = isinstance(value, np.ndarray) and np.squeeze(value).ndim > 1
        is_signal |= np.size(value) >= _MIN_SAMPLES and "emg" in variable_key(name)
        if f"{matrix}.".startswith(name[: name.rfind(".") + 1]) and name != matrix and not is_signal:
            kept["fs" if re.fullmatch(RATE, variable_key(name)) else name.rpartition(".")[2]] = value
    key = "emg" if "emg" in variable_key(matrix) else "data"
    return kept | {key: chosen} if np.squeeze(chosen).ndim > 1 else kept | {matrix: chosen}


def _trials_by_channel(path: Path, wanted: str, numeric: Mapping[str, Array]) -> dict[str, Array]:
    """Where `grip_ch1`, `grip_ch2` and so on are matrices, each is one channel's trials. `grip` takes them all."""
    found = {name: _OF_ONE_CHANNEL.fullmatch(name) for name, value in numeric.items() if value.ndim == 2}
    stems = {name: own[1] for name, own in found.items() if own}
    kinds = Counter((stem, numeric[name].shape) for name, stem in stems.items())
    chosen = {
        name: numeric[name] if numeric[name].shape[0] < numeric[name].shape[1] else numeric[name].T
        for name, stem in stems.items()
        if wanted.casefold() in (name.casefold(), stem.casefold()) and kinds[stem, numeric[name].shape] > 1
    }
    for name, trials in list(chosen.items())[:1]:
        log.warning("%s is taken to hold %d trials in %s, which are joined end to end.", path, len(trials), name)
    return {name: trials.ravel() for name, trials in chosen.items()}


def _label_columns(
    signals: Mapping[str, Array], texts: Mapping[str, list[str]], channels: list[Stored]
) -> list[Stored]:
    """The vectors that are no channels. One of another length than those must be named as labels."""
    taken, count, columns = {channel.name for channel in channels}, len(channels[0].samples), []
    vectors: dict[str, Any] = {**signals, **texts}
    for name, value in vectors.items():
        name = name.rpartition(".")[2]
        if name not in taken and np.ndim(value) == 1 and (len(value) == count or is_label_name(name)):
            if not isinstance(value, list):
                columns.append(Stored(name, value.astype(np.float32)))
            elif len(value) != len(channels):
                words: dict[str, int] = {}
                columns.append(Stored(name, as_codes(value, words), words=list(words)))
    return columns


def _joined_epochs(path: Path, name: str, epochs: Array, channels: int) -> Array:
    """[channels, samples] from an array with a third axis for epochs."""
    if not channels and path.suffix.casefold() in (".npy", ".npz") and len(epochs) < max(epochs.shape):
        # NumPy's users put the trials first. MATLAB's have no such habit.
        epochs = epochs.swapaxes(1, 2) if epochs.shape[1] > epochs.shape[2] else epochs
        log.warning(
            "%s is taken to hold %d trials of %d channels, which are joined end to end.", path, *epochs.shape[:2]
        )
        return np.concatenate(list(epochs), axis=1)
    if channels not in epochs.shape:
        raise FileFormatError(
            f"{path} has {name} in three dimensions, {epochs.shape}, and does not say which is the channels. Save it "
            "as one matrix of samples by channels."
        )
    epochs = np.moveaxis(epochs, epochs.shape.index(channels), 0)
    epochs = epochs.swapaxes(1, 2) if epochs.shape[1] >= epochs.shape[2] else epochs
    log.warning("%s holds %d epochs, which are joined end to end. Times count from the first.", path, epochs.shape[1])
    return epochs.reshape(channels, -1)


def variable_key(name: str) -> str:
    """The last part of a variable's `name`, in lower case with only its letters and digits."""
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].casefold())


def _channels(path: Path, signals: Mapping[str, Array], names: list[str]) -> list[Stored]:
    matrices = {name: value for name, value in signals.items() if value.ndim == 2}
    known = [
        name
        for pattern in (".*emg.*", "data|signals?|samples")
        for name in matrices
        if re.fullmatch(pattern, variable_key(name))
    ]
    called_emg = [name for name in known if "emg" in variable_key(name)]
    if (len(called_emg) > 1 and "emg" not in map(variable_key, called_emg)) or (len(matrices) > 1 and not known):
        raise FileFormatError(f"{path} has several matrices ({', '.join(matrices)}). Choose with --matrix NAME.")
    if not signals:
        raise FileFormatError(f"{path} holds no vector or matrix of samples, so it is not a recording. Check the path.")
    vectors = {name.rpartition(".")[2]: value for name, value in signals.items() if value.ndim == 1}
    if not known and any("emg" in name.casefold() for name in vectors):
        matrices = {}
    channels = []
    if matrices:
        name = min(called_emg, key=len) if called_emg else (known or list(matrices))[0]
        if twins := [other for other in known if other != name and variable_key(other) == variable_key(name)]:
            log.warning("Only %s of %s is read. --matrix chooses among it and %s.", name, path, ", ".join(twins))
        matrix = matrices[name]
        matrix = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
        check_channel_count(path, len(matrix))
        if len(names) != len(matrix):
            names = [f"{'EMG' if called_emg else 'channel'} {index + 1}" for index in range(len(matrix))]
        kind = "emg" if called_emg else None
        channels = [Stored(label, row.astype(np.float32), kind=kind) for label, row in zip(names, matrix, strict=True)]  # type: ignore[arg-type]
        vectors = {
            label: row for label, row in vectors.items() if "angle" in label.casefold() and len(row) == matrix.shape[1]
        }
    elif len(vectors) == len(names) == 1:
        vectors = {names[0]: next(iter(vectors.values()))}
    return channels + [Stored(label, row.astype(np.float32)) for label, row in vectors.items()]


def _one_each(path: Path, values: list[Any], channels: list[Stored], what: str) -> list[Any]:
    if len(values) == 1:
        return [None if what == "units" and "angle" in channel.name.casefold() else values[0] for channel in channels]
    if values and len(values) != len(channels):
        raise FileFormatError(
            f"{path} has {len(values)} {what} for {len(channels)} channels. Save one, or one for each."
        )
    return values

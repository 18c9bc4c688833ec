"""MAT files, v5 and v7.3, the Delsys File Utility's and Biopac's among them, and other HDF5 files."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.io.formats.variables import RATE, channels_among, variable_key
from emgvision.io.source import Contents, Hints, Stored, check_channel_count, check_size, kind_of_sensor

log = logging.getLogger(__name__)

_MAX_DEPTH = 3  # of structs within structs


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    with path.open("rb") as file:
        if file.read(128)[124:] in (b"\0\1IM", b"\1\0MI"):
            from scipy.io import loadmat, whosmat

            with suppress(TypeError):  # it cannot list an object, such as a MATLAB string
                check_size(path, sum(8 * int(np.prod(shape)) for _, shape, _ in whosmat(file)))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that all such objects have one name
                variables = loadmat(file, simplify_cells=True)
            if any(type(value).__name__ == "MatlabOpaque" for value in variables.values()):
                log.warning("%s holds MATLAB strings or tables, which are passed over. Save text as char.", path)
            return channels_among(path, dict(_v5(variables, "", 0)), hints)
        import h5py

        with h5py.File(file) as root:
            return _opensignals(path, root) or channels_among(path, dict(_v73(path, root, "", 0)), hints)


def _v5(struct: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for padded, value in struct.items():
        if (name := padded.strip("\0")).startswith("__"):
            continue
        if isinstance(value, dict):
            yield from _v5(value, f"{prefix}{name}.", depth + 1) if depth < _MAX_DEPTH else ()
        elif isinstance(value, list) and name == "chanlocs":  # EEGLAB's structs, one for each channel
            yield f"{prefix}labels", [str(channel.get("labels", "")) for channel in value]
        elif isinstance(value, str | int | float | np.ndarray):
            array = np.asarray(value)
            if array.dtype.kind in "iuf":
                yield prefix + name, array
            elif array.dtype.kind in "UO" and all(isinstance(item, str) or not np.size(item) for item in array.flat):
                yield prefix + name, [item.strip(" \0") if isinstance(item, str) else "" for item in array.flat]


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """Those that lie in this file, since a link or a virtual data set may lead to another."""
    import h5py

    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            item = group[name]
            if isinstance(item, h5py.Group) or not (item.external or item.is_virtual):
                yield name, item


def _opensignals(path: Path, root: Any) -> Contents | None:
    """A group for each device, with its rate, and a data set of counts for each sensor."""
    channels = []
    for address, device in _members(root):
        if "sampling rate" not in device.attrs or not (raw := dict(_members(device)).get("raw")):
            continue
        sensors = {name: item for name, item in _members(raw) if name.startswith("channel_")}
        check_channel_count(path, len(sensors))
        for name in sorted(sensors, key=lambda name: (len(name), name)):
            check_size(path, sensors[name].nbytes * len(sensors))
            label, sensor = (
                np.asarray(sensors[name].attrs.get(key, "")).astype(str).item() for key in ("label", "sensor")
            )
            samples, kind = np.ravel(sensors[name][()]).astype(np.float32), kind_of_sensor(sensor)
            rate_hz = float(device.attrs["sampling rate"])
            channels.append(Stored(label or name, samples, rate_hz, "count", address, kind, kind is not None))
    return Contents(channels) if channels else None


def _v73(path: Path, group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    import h5py

    yield from _rates(group, prefix)
    for name, item in _members(group):
        if isinstance(item, h5py.Group):
            yield from _v73(path, item, f"{prefix}{name}.", depth + 1) if depth < _MAX_DEPTH else ()
        else:
            check_size(path, item.nbytes)
            yield from _rates(item, f"{prefix}{name}.")
            if _is_text(item):
                yield prefix + name, _strings(item)
            elif h5py.check_string_dtype(item.dtype):
                yield prefix + name, np.ravel(item.asstr()[()]).tolist()
            elif h5py.check_ref_dtype(item.dtype):
                cells = [item.file[reference] for reference in item[()].flat]
                if all(map(_is_text, cells)):
                    yield prefix + name, ["".join(_strings(cell)) for cell in cells]
            elif item.dtype.kind in "iuf":
                yield prefix + name, np.asarray(item[()]).T


def _rates(item: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name in item.attrs:
        if re.fullmatch(RATE, variable_key(name)) and (value := np.asarray(item.attrs[name])).dtype.kind in "iuf":
            yield prefix + name, value


def _is_text(item: Any) -> bool:
    return item.attrs.get("MATLAB_class") in (b"char", "char")


def _strings(item: Any) -> list[str]:
    return ["".join(map(chr, row)).strip(" \0") for row in np.atleast_2d(item[()].T)]

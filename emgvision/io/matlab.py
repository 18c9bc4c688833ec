"""MAT files, v5 and v7.3, the Delsys File Utility's and Biopac's among them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.io.source import Contents, check_size
from emgvision.io.variables import channels_among

_MAX_DEPTH = 3  # of structs within structs


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 5.0":
            from scipy.io import loadmat, whosmat

            check_size(path, sum(8 * int(np.prod(shape)) for _, shape, _ in whosmat(file)))
            return channels_among(path, dict(_v5(loadmat(file, simplify_cells=True), "", 0)))
        import h5py

        with h5py.File(file) as root:
            return channels_among(path, dict(_v73(path, root, "", 0)))


def _v5(struct: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if name.startswith("__"):
            continue
        if isinstance(value, dict):
            yield from _v5(value, f"{prefix}{name}.", depth + 1) if depth < _MAX_DEPTH else ()
        elif isinstance(value, str | int | float | np.ndarray):
            array = np.asarray(value)
            if array.dtype.kind in "iuf":
                yield prefix + name, array
            elif array.dtype.kind in "UO" and all(isinstance(item, str) or not np.size(item) for item in array.flat):
                yield prefix + name, [item.strip() if isinstance(item, str) else "" for item in array.flat]


def _v73(path: Path, group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue  # a link may lead to another file
        item = group[name]
        if isinstance(item, h5py.Group):
            yield from _v73(path, item, f"{prefix}{name}.", depth + 1) if depth < _MAX_DEPTH else ()
        elif item.external or item.is_virtual:
            continue
        else:
            check_size(path, item.nbytes)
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


def _is_text(item: Any) -> bool:
    return item.attrs.get("MATLAB_class") in (b"char", "char")


def _strings(item: Any) -> list[str]:
    return ["".join(map(chr, row)).strip(" \0") for row in np.atleast_2d(item[()].T)]

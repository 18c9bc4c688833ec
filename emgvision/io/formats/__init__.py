"""Tells a recording's format by its content, and calls its reader."""

import importlib
import re
from collections.abc import Callable
from pathlib import Path

from emgvision.errors import EmgvisionError, FileFormatError
from emgvision.io.source import Contents, Hints, check_size

# In a folder, a file of the second list gives way to one of the first with the same name, which is its export.
SUFFIXES = (".edf", ".bdf", ".csv", ".tsv", ".txt", ".mat", ".npy", ".npz", ".c3d", ".acq")
SOURCE_SUFFIXES = (".hpf", ".xdf", ".hea", ".emt", ".lvm", ".anc", ".xlsx", ".h5", ".sto")


def _is_acq(head: bytes) -> bool:
    return any(30 <= int.from_bytes(head[2:6], order) <= 250 for order in ("little", "big"))


_MAT_VERSIONS = (b"\0\1IM", b"\1\0MI", b"\0\2IM")  # other programs put a banner of their own before these
_EXPORT_FIRST = {
    ".shpf": "is in Trigno Discover's own closed format. Open it there and export it as CSV, or convert it with the "
    "Delsys File Utility.",
    ".xls": "is an old Excel workbook. Save it as .xlsx or CSV.",
}
# The module with the format's `read`, and a test on the first bytes. Whatever is left is tried as text.
_FORMATS: tuple[tuple[str, Callable[[bytes], object]], ...] = (
    ("edf", lambda head: head.startswith(b"\xffBIOSEMI") or re.match(rb"0 {7}[^\n\r]*$", head[:256])),
    ("matlab", lambda head: head.startswith((b"MATLAB 7.3 MAT", b"\x89HDF")) or head[124:128] in _MAT_VERSIONS),
    ("hpf", lambda head: head[16:20] == b"datx"),
    ("xdf", lambda head: head.startswith(b"XDF:")),
    ("numpy_files", lambda head: head.startswith((b"\x93NUMPY", b"PK\x03\x04"))),
    ("c3d", lambda head: head[1:2] == b"P" and 0 < head[0] < 32 and b"\0" in head),
    ("acq", _is_acq),
)


def read_contents(path: Path, hints: Hints) -> Contents:
    """What the file `path` holds. `hints` are what the user has said of it."""
    if not path.is_file():
        raise FileFormatError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise FileFormatError(f"{path} cannot be opened: {error.strerror}. Close it in other programs.") from error
    if not head:
        raise FileFormatError(f"{path} is empty. Export the recording again.")
    module = next((name for name, matches in _FORMATS if matches(head)), "delimited")
    suffix = path.suffix.casefold()
    if suffix == ".hea" or (suffix == ".dat" and path.with_suffix(".hea").is_file()):
        module = "physionet"
    elif suffix in _EXPORT_FIRST and (suffix == ".shpf" or head.startswith(b"\xd0\xcf")) and module != "hpf":
        raise FileFormatError(f"{path} {_EXPORT_FIRST[suffix]}")
    reader = importlib.import_module(f"{__name__}.{module}")
    try:
        contents: Contents = reader.read(path, hints)
    except (EmgvisionError, ImportError):
        raise
    except Exception as error:  # the format libraries raise all sorts on a damaged file
        raise FileFormatError(
            f"{path} is damaged or cut short ({type(error).__name__}: {str(error)[:200]}). Copy or export it again."
        ) from error
    return contents

"""WFDB records, as PhysioNet keeps them: a `.hea` header beside its samples."""

from pathlib import Path

import numpy as np
import wfdb

from emgvision.errors import FileFormatError
from emgvision.io.source import Contents, Hints, Stored, check_channel_count, check_size, cut_short

_MOST_HEADER_BYTES = 1 << 20
_BITS = {"8": 8, "80": 8, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32, "212": 12, "310": 10, "311": 10}


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    if (header_path := path.with_suffix(".hea")).stat().st_size > _MOST_HEADER_BYTES:
        raise FileFormatError(f"{header_path} is over the limit of 1 MB for a WFDB header. Check the path.")
    name = str(path.resolve().with_suffix(""))  # a whole local path, which the library cannot take for an address
    header = wfdb.rdheader(name)
    if isinstance(header, wfdb.MultiRecord):
        raise FileFormatError(f"{path} is a record of several segments. Give the header of one segment.")
    check_channel_count(path, header.n_sig)
    check_size(path, 8 * (header.sig_len or 0) * sum(header.samps_per_frame))
    for file_name in dict.fromkeys(header.file_name):
        if not (file := path.with_name(file_name)).is_file():
            raise FileFormatError(f"{path} keeps its samples in {file_name}, which is not beside it. Copy that too.")
        signals = zip(header.file_name, header.fmt, header.samps_per_frame, strict=True)
        bits = (header.sig_len or 0) * sum(
            _BITS.get(kind, 0) * count for own, kind, count in signals if own == file_name
        )
        if file.stat().st_size < bits // 8:
            raise cut_short(path, f"it promises {bits // 8} bytes, and {file_name} has {file.stat().st_size}")
    record = wfdb.rdrecord(name, smooth_frames=False)
    rows = zip(record.sig_name, record.e_p_signal, record.samps_per_frame, record.units, strict=True)
    return Contents(
        [
            Stored(label or f"channel {index + 1}", values.astype(np.float32), record.fs * count, unit)
            for index, (label, values, count, unit) in enumerate(rows)
        ]
    )

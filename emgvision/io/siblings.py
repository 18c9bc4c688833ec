"""What the other files of a folder show of the columns that they share, so that all get the same channels."""

import logging
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

from emgvision.errors import EmgvisionError
from emgvision.io.choosing import clear_columns
from emgvision.io.source import Hints, Stored

_MOST_FILES, _MOST_BYTES = 12, 64 << 20  # that are looked at, evenly spread over the folder
Reader = Callable[[Path, Hints], Sequence[Stored]]


def shown_in_folder(path: Path, channels: Sequence[Stored], hints: Hints, read: Reader) -> dict[int, bool]:
    """Say of each column whether it is EMG, where a file with the same columns shows that. Any that shows EMG wins.

    Args:
        path: A recording. The same files are looked at, whichever of a folder's it is.
        channels: Its channels.
        hints: What the user has said of the files.
        read: Gives a file's channels.
    """
    shown: dict[int, bool] = {}
    try:
        files = sorted(file for file in path.parent.iterdir() if file.suffix == path.suffix and file.is_file())
        largest = max(file.stat().st_size for file in files)
        count = min(len(files), _MOST_FILES, max(2, _MOST_BYTES // max(1, largest)))
        for file in (files[at * len(files) // count] for at in range(count) if len(files) > 1):
            if (stat := file.stat()).st_size <= _MOST_BYTES:
                names, clear = _looked_at(file.resolve(), (stat.st_size, stat.st_mtime_ns), hints, read)
                if names == [channel.name for channel in channels]:
                    shown |= {index: is_emg or shown.get(index, False) for index, is_emg in clear.items()}
    except OSError:  # a folder that cannot be listed says nothing
        pass
    return shown


@lru_cache(maxsize=4 * _MOST_FILES)
def _looked_at(file: Path, version: object, hints: Hints, read: Reader) -> tuple[list[str], dict[int, bool]]:
    logger = logging.getLogger(__package__)
    level = logger.level
    logger.setLevel(logging.ERROR)  # nobody has asked about this file
    try:
        channels = read(file, hints)
        return [channel.name for channel in channels], clear_columns(channels)
    except EmgvisionError:
        return [], {}
    finally:
        logger.setLevel(level)

"""What the other files of a folder show of the columns that they share, so that all get the same channels."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from emgvision.errors import EmgvisionError
from emgvision.io.channels.choosing import clear_columns
from emgvision.io.source import Hints, Stored
from emgvision.logs import quietly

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
    with suppress(OSError):  # a folder that cannot be listed says nothing
        folder = path.parent.resolve()
        for file in _chosen_files(folder, folder.stat().st_mtime_ns, path.suffix):
            stat = file.stat()
            names, clear = _looked_at(file, (stat.st_size, stat.st_mtime_ns), hints, read)
            if names == [channel.name for channel in channels]:
                shown |= {index: is_emg or shown.get(index, False) for index, is_emg in clear.items()}
    return shown


@lru_cache(maxsize=4)
def _chosen_files(folder: Path, version: object, suffix: str) -> list[Path]:
    sizes = {file: file.stat().st_size for file in sorted(folder.iterdir()) if file.suffix == suffix and file.is_file()}
    files = [file for file, size in sizes.items() if 0 < size <= _MOST_BYTES / 2] if len(sizes) > 1 else []
    count = min(len(files), _MOST_FILES, _MOST_BYTES // max(map(sizes.__getitem__, files), default=1))
    return [files[at * len(files) // count] for at in range(count)]


@lru_cache(maxsize=4 * _MOST_FILES)
def _looked_at(file: Path, version: object, hints: Hints, read: Reader) -> tuple[list[str], dict[int, bool]]:
    with quietly(), suppress(EmgvisionError):
        channels = read(file, hints)
        return [channel.name for channel in channels], clear_columns(channels)
    return [], {}

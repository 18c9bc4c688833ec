"""Writes that survive a kill, versioned JSON, and the resources that ship in the wheel."""

import itertools
import json
import logging
import os
import shutil
import sys
import time
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emgvision.errors import EmgvisionError, FileFormatError

log = logging.getLogger(__name__)

MAX_JSON_BYTES = 64 << 20
# Windows cannot move a file that another program has open, and virus scanners and indexers open every new one briefly.
_MOVE_PAUSES_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0) if sys.platform == "win32" else ()


def move_file(source: Path, target: Path) -> Path:
    """Rename `source` to `target`, in place of any file there, and give `target`."""
    for pause_s in _MOVE_PAUSES_S:
        try:
            return source.replace(target)
        except PermissionError:
            time.sleep(pause_s)
    return source.replace(target)


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a hidden temporary path, which becomes `path` only if the block succeeds.

    `durable` also flushes to the disk first; output that can be made again does without.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = _temporary(path)
    try:
        yield temporary
        if durable:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        move_file(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    """Write `content` to `path`, whole or not at all. `durable` also flushes it to the disk."""
    with replacing(path, durable=durable) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def write_json(path: Path, value: Any, *, durable: bool = True) -> None:
    """Write `value` to `path` as JSON, as `write_file` does with `durable`."""
    write_file(path, json_text(value), durable=durable)


def json_text(value: Any) -> str:
    return json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def write_files(contents: Mapping[Path, bytes], keep: Collection[Path] = ()) -> None:
    """Write all the files of `contents`, or else leave all as they were.

    Where one of those to `keep` is there with another content, that is kept under the name that `set_aside` gives.
    """
    staged, earlier, placed = {}, {}, []
    try:
        for path, content in contents.items():
            staged[path] = _temporary(path)
            write_file(staged[path], content)
            if path.is_file():  # a copy, so that the name is never without a file
                earlier[path] = _temporary(path)
                shutil.copy2(path, earlier[path])
        for path in contents:
            placed.append(move_file(staged[path], path))
        for path in earlier.keys() & set(keep):
            if earlier[path].read_bytes() != contents[path]:
                set_aside(path, earlier[path])
    except BaseException:
        for path in placed:
            if path not in earlier:
                path.unlink()
            elif (copy := earlier.pop(path)).exists():
                move_file(copy, path)
        raise
    finally:
        for temporary in (*staged.values(), *earlier.values()):
            temporary.unlink(missing_ok=True)


def set_aside(path: Path, copy: Path | None = None) -> Path:
    """Rename the file `path`, or its `copy`, to the first free one of `X.1.suffix`, `X.2.suffix`, …, and say so."""
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    move_file(copy or path, kept)
    log.warning("%s was there already, and is kept as %s.", path, kept.name)
    return kept


def _temporary(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")


def read_json(path: Path) -> dict[str, Any]:
    """The JSON object in the file `path`, in any Unicode encoding."""
    if path.stat().st_size > MAX_JSON_BYTES:
        raise FileFormatError(f"{path} is over the limit of {MAX_JSON_BYTES >> 20} MB for JSON. Check that it is ours.")
    try:
        value = json.loads(path.read_bytes())
    except UnicodeDecodeError as error:
        raise FileFormatError(f"{path} is in a legacy code page, or is not text. Save it as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        raise FileFormatError(f"{path} is not valid JSON ({error}). Mend it, or restore it from a copy.") from error
    if not isinstance(value, dict):
        raise FileFormatError(f"{path} does not hold a JSON object. Mend it, or restore it from a copy.")
    return value


def check_version(
    stored: Mapping[str, Any], newest: int, source: object, error: type[EmgvisionError] = FileFormatError
) -> None:
    """Raise `error` if what was `stored` in `source` has no version, or one past the `newest` that we read."""
    version = stored.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise error(f"{source} has no whole number as its format_version. Check that it is a file of emgvision's.")
    if version > newest:
        raise error(f"{source} has format version {version}, and this emgvision reads up to {newest}. Upgrade it.")


def resource(name: str) -> Path:
    """The shipped folder of this `name`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent
    packed = package / "resources" / name
    return packed if packed.is_dir() else package.parent / name


def as_cell(text: str) -> str:
    """`text` so that a spreadsheet will not run it as a formula. `from_cell` undoes it."""
    return f"'{text}" if text.lstrip("'").startswith(("=", "+", "-", "@")) else text


def from_cell(cell: str) -> str:
    """The text of a `cell` that `as_cell` wrote."""
    return cell[1:] if cell.startswith("'") and as_cell(cell[1:]) == cell else cell

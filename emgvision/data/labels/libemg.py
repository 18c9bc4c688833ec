"""The classes that LibEMG's data collection writes beside its recordings."""

import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from emgvision.files import read_json


class NamedClass(NamedTuple):
    code: str
    name: str


def class_of(recording: Path) -> NamedClass | None:
    """The class of `recording`, from the `metadata.json` or the `collection_details.json` beside it."""
    entry = _stored(recording.with_name("metadata.json")).get(recording.name)
    if isinstance(entry, dict) and isinstance(entry.get("class_name"), str) and "class_idx" in entry:
        return NamedClass(str(entry["class_idx"]), entry["class_name"])
    if code := re.match(r"C_(\d+)_R_\d+", recording.name):
        names = _stored(recording.with_name("collection_details.json")).get("class_map")
        if isinstance(names, dict) and isinstance(names.get(code[1]), str):
            return NamedClass(code[1], names[code[1]])
    return None


def _stored(path: Path) -> Mapping[str, Any]:
    return _by_file_name(path, path.stat().st_mtime_ns) if path.is_file() else {}


@lru_cache(maxsize=4)
def _by_file_name(path: Path, version: int) -> Mapping[str, Any]:
    """Its keys are paths on the computer that recorded. Other programs use these names too, and theirs are not read."""
    with path.open("rb") as file:
        if not re.search(rb"class_(name|map)", file.read(1 << 16).replace(b"\0", b"")):
            return {}
    stored = read_json(path)
    return {re.split(r"[\\/]", key)[-1]: value for key, value in stored.items()} if isinstance(stored, dict) else {}

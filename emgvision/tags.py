"""What the path of a recording says of it: by the user's `--pattern`, and else by the names of BIDS."""

import glob
import os
import re
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path

from emgvision.errors import SettingsError

PERSON, SITTING, MOTION, REPETITION = "person", "sitting", "motion", "repetition"
MAX_FIELDS = 12
_PREFIXES = {PERSON: "sub-", SITTING: "ses-"}
_BIDS_KEYS = {"sub": PERSON, "ses": SITTING}
_BIDS_PARTS = 4  # the name, and the three folders above it
_FIELD = re.compile(r"(\{[^\W\d]\w*\}|\*)")
_ENDING = re.compile(r"(_emg)?(\.[a-z]\w{0,4})?$", re.IGNORECASE)  # it differs in the copy that `annotate` makes
_EXAMPLE = 'as in "S{person}/day{sitting}/R_{repetition}_C_{motion}.csv"'


def tags_of(path: Path, pattern: str | None = None) -> dict[str, str]:
    """The tags of `path`, by a `pattern` and as BIDS has them. A person is `sub-…`, and a sitting `ses-…`."""
    tags = {
        _BIDS_KEYS.get(key, key): value
        for part in path.parts[-_BIDS_PARTS:]
        for key, value in reversed(re.findall(r"(?<![a-z0-9])(?=([a-z]+)-([^\W_]+))", part.casefold()))
        if key != MOTION
    }
    tags |= (matched(path, pattern) or {}) if pattern else {}
    return tags | {key: own + tags[key].casefold().removeprefix(own) for key, own in _PREFIXES.items() if key in tags}


def matched(path: Path, pattern: str) -> dict[str, str] | None:
    """What stands in `path` for each name in the braces of `pattern`; or None, if the path does not end so."""
    found = _regex(pattern).fullmatch(_ENDING.sub("", "/".join(_last_parts(path, pattern))))
    return found and found.groupdict()


def fields_of(pattern: str | None) -> set[str]:
    """The names in the braces of `pattern`. An impossible one is refused."""
    return set(_regex(pattern).groupindex) if pattern else set()


def alike(path: Path, pattern: str, but_for: Collection[str]) -> list[Path]:
    """The files that have the tags of `path` by `pattern`, `but_for` some."""
    tags = {name: glob.escape(value) for name, value in (matched(path, pattern) or {}).items() if name not in but_for}
    wanted = "".join(
        tags.get(piece[1:-1].casefold(), "*") if _FIELD.fullmatch(piece) else glob.escape(piece)
        for piece in _pieces(pattern)
    )
    root = _whole(path).parents[len(_last_parts(path, pattern)) - 1]
    return sorted(root.glob(re.sub(r"\*+", "*", f"{wanted}*") + glob.escape(path.suffix)))


def _pieces(pattern: str) -> list[str]:
    return _FIELD.split(_ENDING.sub("", pattern.strip().replace("\\", "/").removeprefix("./").strip("/")))


def _whole(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))  # a link keeps its own name


def _last_parts(path: Path, pattern: str) -> tuple[str, ...]:
    return _whole(path).parts[-1 - "".join(_pieces(pattern)).count("/") :]


@lru_cache(maxsize=8)
def _regex(pattern: str) -> re.Pattern[str]:
    pieces, names = _pieces(pattern), set()
    texts, fields = pieces[::2], pieces[1::2]
    if re.search("[{}]", "".join(texts)) or set(fields) <= {"*"} or len(fields) > MAX_FIELDS:
        raise SettingsError(f'--pattern is "{pattern:.200}". Give it 1 to {MAX_FIELDS} names in braces, {_EXAMPLE}.')
    if not all(texts[1:-1]):
        raise SettingsError(
            f'--pattern "{pattern}" has nothing between two names, so they cannot be told apart. Add it.'
        )
    parts = [re.escape(texts[0])]
    for field, text in zip(fields, texts[1:], strict=True):
        name = field[1:-1].casefold()
        parts += ["[^/]*" if not name else f"(?P={name})" if name in names else f"(?P<{name}>[^/]+?)", re.escape(text)]
        names.add(name)
    return re.compile("".join(parts), re.IGNORECASE)

"""Downloads files whose checksums are known. A broken download goes on from where it stopped."""

import hashlib
import http.client
import logging
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from emgvision.errors import DataError, SettingsError
from emgvision.files import move_file

log = logging.getLogger(__name__)

MAX_DOWNLOAD_BYTES = 256 << 20
ATTEMPTS = 3
_TIMEOUT_S = 30


def read_checksums(path: Path) -> dict[str, str]:
    """Read the list `path`, as `sha256sum` writes it, by name."""
    return {name: digest for digest, name in (line.split(maxsplit=1) for line in path.read_text().splitlines())}


def download(origin: str, name: str, sha256: str, folder: Path) -> Path:
    """Fetch the file `name` from `origin` into `folder`, unless it is there, and check its `sha256`."""
    if urllib.parse.urlsplit(origin).scheme not in ("http", "https"):
        raise SettingsError(f'--mirror is "{origin}". Give an http or https address, or a folder with --from.')
    path, url = folder / name, f"{origin.rstrip('/')}/{urllib.parse.quote(name)}"
    if path.exists() and _digest(path) == sha256:
        return path
    partial = path.with_name(f"{path.name}.part")
    partial.parent.mkdir(parents=True, exist_ok=True)
    log.info("Downloading %s", name)
    for _ in range(ATTEMPTS):
        try:
            _continue(url, partial)
        except (OSError, http.client.HTTPException) as error:
            problem = f"could not be downloaded ({error})"
            continue
        if _digest(partial) == sha256:
            return move_file(partial, path)
        problem = "does not have the checksum on its card"
        partial.unlink()
    raise DataError(f"{url} {problem}. Run the command again to resume, or convert a copy with --from.")


def _continue(url: str, partial: Path) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_S)
    except urllib.error.HTTPError as error:
        if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and have:
            return  # all of it is here; the checksum will tell
        raise
    with response, partial.open("ab" if response.status == http.HTTPStatus.PARTIAL_CONTENT else "wb") as file:
        while chunk := response.read(1 << 16):
            file.write(chunk)
            if file.tell() > MAX_DOWNLOAD_BYTES:
                return
        if response.length:
            raise http.client.IncompleteRead(b"", response.length)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

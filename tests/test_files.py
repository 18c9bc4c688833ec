import contextlib
import errno
from pathlib import Path

import pytest

from emgvision import files


@pytest.mark.parametrize(("refusals", "content"), [(2, "new"), (3, "old")])
def test_a_file_that_is_briefly_held_open_is_replaced_and_none_is_lost(tmp_path, monkeypatch, refusals, content):
    """As on Windows, where a file cannot be replaced while another program has it open."""
    path, replace, left = tmp_path / "a.txt", Path.replace, iter(range(refusals))
    path.write_text("old")

    def held(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(files, "_MOVE_PAUSES_S", (0.001, 0.001))
    monkeypatch.setattr(Path, "replace", held)
    with pytest.raises(PermissionError) if content == "old" else contextlib.nullcontext():
        files.write_file(path, "new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.txt": content}


def test_a_full_disk_leaves_the_earlier_model_under_its_own_name(cli, simulated, tmp_path, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    (tmp_path / "anna.onnx").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", full)
    cli("calibrate", "--source", min(simulated.glob("train/*.edf")), "--out", tmp_path / "anna.onnx").refuses("space")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"anna.onnx": "earlier"}

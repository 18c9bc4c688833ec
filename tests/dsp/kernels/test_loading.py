"""Numba is optional, cached, and loaded only by what needs it. Each test starts a new Python."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import emgvision

COMMAND = "from emgvision.cli import main; main()"
WITHOUT_NUMBA = "import sys; sys.modules['numba'] = None\n"
LOAD = (
    "from emgvision.dsp.kernels import kernel; run = kernel('dead_band')\n"
    "print(run and ('cached' if run.stats.cache_hits else 'compiled'))"
)


def python(program, *arguments, cwd=None, **environment):
    given = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-c", program, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=given | {name: str(value) for name, value in environment.items()},
    )
    assert done.returncode == 0, done.stderr
    return done


def imported_by(*arguments):
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    return set(python(listing + COMMAND, *arguments).stderr.split())


@pytest.mark.slow
def test_without_numba_scipy_gives_the_same_detections_and_bench_says_so(cli, trial, tmp_path):
    bench, detect = ("bench", "--weights", "simulated", "--images", 1, "--json"), ("--source", trial, "--no-pictures")
    assert cli(*bench).json["filters"] == "Numba"
    plain = python(WITHOUT_NUMBA + COMMAND, *bench)
    assert json.loads(plain.stdout)["filters"] == "SciPy"
    assert "Numba" not in plain.stderr
    assert cli("detect", "--weights", "simulated", *detect, "--out", tmp_path / "a").status == 0
    python(WITHOUT_NUMBA + COMMAND, "detect", "--weights", "simulated", *detect, "--out", tmp_path / "b")
    ours, theirs = (next((tmp_path / name).glob("*_events.tsv")).read_text() for name in "ab")
    assert ours == theirs
    assert ours.count("\n") > 5


@pytest.mark.slow
def test_help_and_a_stream_load_no_numba_and_detection_no_scipy_signal(trial, tmp_path):
    assert "numba" not in imported_by("--help")
    streamed = imported_by("stream", "--weights", "simulated", "--source", trial, "--no-wait", "--seconds", 1)
    assert "onnxruntime" in streamed
    assert "numba" not in streamed
    detected = imported_by("detect", "--weights", "simulated", "--source", trial, "--out", tmp_path, "--no-pictures")
    assert "numba" in detected
    assert "scipy.signal" not in detected


@pytest.mark.slow
def test_the_cache_goes_to_the_user_where_the_package_cannot_be_written_to(tmp_path):
    package = shutil.copytree(
        Path(emgvision.__file__).parent, tmp_path / "emgvision", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "dsp" / "kernels" / "__pycache__").touch()  # unlike permissions, a file in its way also stops root
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), tmp_path / "home")
    assert [python(LOAD, cwd=tmp_path, **home).stdout.strip() for _ in range(2)] == ["compiled", "cached"]
    assert not list(package.rglob("*.nbi"))


@pytest.mark.slow
def test_a_damaged_cache_gives_a_warning_and_the_reference(tmp_path):
    python(LOAD, NUMBA_CACHE_DIR=tmp_path)
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    done = python("import logging; logging.basicConfig()\n" + LOAD, NUMBA_CACHE_DIR=tmp_path)
    assert done.stdout.strip() == "None"
    assert "NUMBA_CACHE_DIR" in done.stderr


def test_numbas_own_switch_turns_the_kernels_off():
    assert python(LOAD, NUMBA_DISABLE_JIT=1).stdout.strip() == "None"

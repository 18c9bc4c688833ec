"""Builds a controller's C, and runs it."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import ModelError
from emgvision.exporting.c.source import Source

FLAGS = ("-std=c99", "-O1")
_MOST_S = 300


def find_compiler() -> str | None:
    """A C compiler that takes GCC's flags and can build a program here: that of CC, or else a usual one."""
    for name in (os.environ.get("CC"), "cc", "gcc", "clang"):
        if path := name and shutil.which(name):
            with tempfile.TemporaryDirectory() as scratch:
                Path(scratch, "a.c").write_text("#include <math.h>\nint main(void) { return 0; }\n")
                try:
                    _run([path, *FLAGS, "a.c", "-o", "a.exe", "-lm"], Path(scratch))
                    _run([Path(scratch, "a.exe")], Path(scratch))  # a cross compiler's program does not run
                except ModelError:
                    continue
            return path
    return None


def write_sources(source: Source, folder: Path) -> list[str]:
    """Write `source` and its check into `folder`, and give the files to compile."""
    for name, text in {source.header_name: source.header, "step.c": source.code, "check.c": source.check}.items():
        (folder / name).write_text(text, encoding="ascii")
    return ["step.c", "check.c"]


def build(source: Source, compiler: str, folder: Path, flags: Sequence[str] = FLAGS) -> Path:
    """Build the check of `source` in `folder`, with this `compiler` and these `flags`. Give the program."""
    _run([compiler, *flags, *write_sources(source, folder), "-o", "check.exe", "-lm"], folder)
    return folder / "check.exe"


def run_program(program: Path, source: Source, samples: Array) -> dict[str, Array]:
    """Feed `samples` [channels, n] to the `program` that was built of `source`. Give each output [steps, size]."""
    samples.T.astype(np.float32).tofile(program.with_name("in.f32"))
    _run([program, "in.f32", "out.f32"], program.parent)
    return read_outputs(program.with_name("out.f32"), source)


def read_outputs(path: Path, source: Source) -> dict[str, Array]:
    """Each output [steps, size], from the file at `path` that the check of `source` has written."""
    edges = np.cumsum(list(source.sizes.values()))
    table = np.fromfile(path, np.float32).reshape(-1, edges[-1])
    return dict(zip(source.sizes, np.split(table, edges[:-1], axis=1), strict=True))


def _run(command: Sequence[str | Path], folder: Path) -> None:
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=_MOST_S, check=False)
        failure = done.returncode and (done.stderr.decode(errors="replace")[:1000].strip() or f"exit {done.returncode}")
    except (OSError, subprocess.TimeoutExpired) as error:
        failure = str(error)
    if failure:
        raise ModelError(
            f"Nothing was written, as the C failed in {Path(command[0]).name} ({failure}). Set CC to another compiler, "
            "and please report it."
        )

"""Time and memory of a comparison across days, and of one with ten times as many people, on Linux.

python benchmarks/study.py --data MONTH
"""

import argparse
import tempfile
from pathlib import Path

from scale import COMMAND, measure
from tables import table

FLAGS = ("--methods", "lda,fitted", "--windows", "", "--split", "sitting")


def multiplied(source: Path, folder: Path, times: int) -> Path:
    """Links to each person's files, under so many names."""
    for copy in range(times):
        for file in filter(Path.is_file, source.glob("sub-*/**/*")):
            link = folder / str(file.relative_to(source)).replace("sub-", f"sub-{copy}x")
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file.resolve())
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    data, rows = parser.parse_args().data, []
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as scratch:
            study = multiplied(data, Path(scratch, "study"), times)
            flags = ("--data", study, "--out", Path(scratch, "out"), *FLAGS, "--train-first", 10)
            seconds, peak_mb, _ = measure(COMMAND, "compare", *flags)
            rows.append((str(len(list(study.iterdir()))), f"{seconds:.0f}", f"{peak_mb:.0f}"))
    table(("People", "Seconds", "Peak MB"), rows)


if __name__ == "__main__":
    main()

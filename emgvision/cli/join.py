from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from emgvision.cli import options, output
from emgvision.errors import DataError, EmgvisionError, SettingsError

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    paths: Annotated[list[Path], Argument(help="The files of one trial; or folders, in which each folder is a trial.")],
    out: Annotated[Path, Option(metavar="DIR|FILE.npz", help="The folder to write; or the file, for one trial.")],
    as_json: options.Json = False,
) -> None:
    """Join the files of one trial by their clocks, where each muscle and angle has a file of its own."""
    from emgvision.data.folders import find_recordings
    from emgvision.data.joining import join_files

    trials: dict[Path, list[Path]] = {}
    for path in paths:
        for file in find_recordings(path, skip=[out]):
            within = file.parent.relative_to(path) if path.is_dir() else Path()
            name = (file if path.is_dir() else paths[0]).resolve().parent.name or "trial"
            trials.setdefault(out / within.parent / f"{name}_emg.npz", []).append(file)
    if out.suffix.casefold() == ".npz":
        if len(trials) > 1:
            raise SettingsError(f"There are {len(trials)} trials, and {out} is one file. Give a folder as --out.")
        trials = {out: next(iter(trials.values()))}
    files, errors = [], []
    for target, own in trials.items():
        try:
            if all(path.is_dir() for path in paths) and len(folders := sorted({file.parent for file in own})) > 1:
                raise DataError(
                    f"{folders[0]} and {folders[1]} would both become {target}. Give the folder above them."
                )
            files.append(joined := join_files(own, target, read_options))
        except (EmgvisionError, OSError) as error:
            errors.append(output.failed(own[0].parent, error))
        else:
            signals = ", ".join(joined["emg"] + joined["angles"] + joined["inertial"])
            output.note(f"{target}: {signals}; {joined['seconds']:.1f} s")
    output.finish(
        as_json, {"files": files, "errors": errors}, [f"{len(files)} trial(s) joined."] * bool(files), len(errors)
    )

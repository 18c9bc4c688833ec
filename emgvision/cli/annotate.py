from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emgvision.cli import options, output
from emgvision.errors import EmgvisionError, SettingsError


def command(
    path: Annotated[Path, Argument(help="A recording, or a folder of them.")],
    out: Annotated[Path, Option(metavar="DIR", help="The data folder to write. It may be the recordings' own.")],
    motions: Annotated[
        str | None, Option(metavar="A,B,...", help="Given out in turn in each file. [default: from the file's name]")
    ] = None,
    mvc: Annotated[
        Path | None,
        Option(metavar="FILE", help="A recording of maximum contraction. The threshold is then 10 % of it."),
    ] = None,
    rate: options.Rate = None,
    unit: options.Unit = None,
    channel_map: options.ChannelMap = None,
    emg: options.Emg = None,
    text_encoding: options.TextEncoding = None,
    as_json: options.Json = False,
) -> None:
    """Propose events from muscle onsets, and make a data folder."""
    from emgvision.data.folders import find_recordings
    from emgvision.data.proposals import Annotator
    from emgvision.events import tidy_motion

    names = [] if motions is None else [tidy_motion(name) for name in motions.split(",")]
    if not all(names):
        raise SettingsError(f'--motions is "{motions}". Give names with commas between.')
    read_options = options.read_options(rate, unit, channel_map, emg, text_encoding)
    annotator = Annotator(read_options, names, read_options.read(mvc) if mvc else None)
    files, errors = [], []
    for source in find_recordings(path, skip=[out]):
        if mvc and path.is_dir() and source.resolve() == mvc.resolve():
            continue
        try:
            files.append(annotator.annotate(source, out / source.parent.relative_to(path) if path.is_dir() else out))
        except (EmgvisionError, OSError) as error:
            errors.append(output.failed(source, error))
        else:
            output.note(f"{source.name}: {files[-1]['events']} proposal(s)")
    lines = [f'{len(files)} recording(s) done. Review the proposals with: emgvision label "{out}"'] if files else []
    output.finish(as_json, {"files": files, "errors": errors}, lines, len(errors))

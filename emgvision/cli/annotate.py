from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from emgvision.cli import options, output
from emgvision.errors import EmgvisionError, SettingsError

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    path: Annotated[Path, Argument(help="A recording, or a folder of them.")],
    out: Annotated[Path, Option(metavar="DIR", help="The data folder to write. It may be the recordings' own.")],
    motions: Annotated[
        str | None,
        Option(metavar="A,B,...", help="Given out in turn in a file with no labels. [default: from its name]"),
    ] = None,
    mvc: Annotated[
        Path | None,
        Option(metavar="FILE", help="A recording of maximum contraction. The threshold is then 10 % of it."),
    ] = None,
    move_edges: Annotated[
        bool, Option("--move-edges", help="The labels are cues. Move their edges to the muscles' own.")
    ] = False,
    joint: options.Joint = None,
    as_json: options.Json = False,
) -> None:
    """Make a data folder, with the labels that the recordings have, or else from angles or muscle onsets."""
    from emgvision.data.folders import find_recordings
    from emgvision.data.inertial.request import parse_joints
    from emgvision.data.joining import is_trial_part
    from emgvision.data.labels.annotate import Annotator
    from emgvision.data.labels.labelled import checked_labels
    from emgvision.events import tidy_motion

    names = [] if motions is None else [tidy_motion(name) for name in motions.split(",")]
    if not all(names):
        raise SettingsError(f'--motions is "{motions}". Give names with commas between.')
    annotator = Annotator(read_options, names, read_options.read(mvc) if mvc else None, move_edges, path)
    if joints := parse_joints(joint or ()):
        from emgvision.studies.evaluation.angle_plot import plot_angles  # slow to import

        annotator = replace(annotator, joints=joints, draw=plot_angles)
    files, errors, sources = [], [], checked_labels(find_recordings(path, skip=[out]), read_options)
    trials: dict[Path, list[Path]] = {}  # a recording; or a folder, with the files that its trial is in
    for source in sources:
        is_part = bool(joints) and path.is_dir() and is_trial_part(source)
        trials.setdefault(source.parent if is_part else source, []).extend([source] * is_part)
    for source, parts in trials.items():
        if mvc and path.is_dir() and source.resolve() == mvc.resolve():
            continue
        folder = out / source.relative_to(path).parent if path.is_dir() else out
        try:
            files.append(annotator.annotate(source, folder, parts))
        except (EmgvisionError, OSError) as error:
            errors.append(output.failed(source, error))
        else:
            kind = f'label(s) kept from "{files[-1]["labels"]}"' if files[-1]["labels"] else "proposal(s)"
            kind = "label(s)" if joints and not files[-1]["labels"] else kind
            output.note(f"{source.name}: {files[-1]['events']} {kind}")
            for name, assumed in files[-1].get("angles", {}).items():
                output.note(f"  {name}: {assumed}")
    lines = [f'{len(files)} recording(s) done. Review them with: emgvision label "{out}"'] if files else []
    lines += ["Check each angle in its picture there, X_angles.png."] * bool(files and joints)
    output.finish(as_json, {"files": files, "errors": errors}, lines, len(errors))

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions
    from emgvision.training.loop import Status


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    out: Annotated[Path, Option(metavar="RUN", help="The run folder to write.")],
    data: Annotated[Path | None, Option(metavar="DIR", help="Labelled recordings or images.")] = None,
    preset: Annotated[str | None, Option(metavar="fast|paper", help="The network. [default: fast]")] = None,
    encoding: Annotated[str | None, Option(metavar="stack|waveform", help="The image. [default: stack]")] = None,
    channels: Annotated[str | None, Option(metavar="auto|all|A,B", help="The sensors to use. [default: all]")] = None,
    weights: Annotated[
        str | None, Option(metavar="MODEL", help="Start from this checkpoint, run or shipped model.")
    ] = None,
    from_scratch: Annotated[
        bool, Option("--from-scratch", help="Start from random weights, and pretrain the backbone.")
    ] = False,
    minutes: Annotated[float | None, Option(help="Finish within this time, export and report included.")] = None,
    epochs: Annotated[
        int | None, Option(help="Train the detector for this many epochs. [default: until validation is level]")
    ] = None,
    seed: Annotated[int | None, Option(help="Seed of all random choices. [default: 0]")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the run in --out.")] = False,
    device: Annotated[
        str, Option(metavar="auto|cpu|cuda|mps", help="A GPU that fails a trial step gives way to the processor.")
    ] = "auto",
    no_validation: Annotated[
        bool, Option("--no-validation", help="Hold nothing out, and keep the last epoch.")
    ] = False,
    image_augmentation: Annotated[
        bool,
        Option("--image-augmentation", help="Flip, shift, crop, rotate and recolour the images of an image folder."),
    ] = False,
    groups: Annotated[
        str | None,
        Option(metavar="joints|A,B;C,D", help="Motions that exclude each other. The others are also learned in pairs."),
    ] = None,
    person: options.Person = None,
    ranges: options.Ranges = None,
    as_json: options.Json = False,
) -> None:
    """Train a detector, and export it to ONNX."""
    given = {
        "data": data,
        "preset": preset,
        "encoding": encoding,
        "channels": channels,
        "weights": weights,
        "from_scratch": from_scratch or None,
        "minutes": minutes,
        "epochs": epochs,
        "seed": seed,
        "validation": False if no_validation else None,
        "image_augmentation": image_augmentation or None,
        "groups": groups,
        "person": person,
        "ranges_deg": options.parse_ranges(ranges) or None,
        **read_options.as_settings(),
    }
    if metrics := train_with_progress(given, out, resume, output.started, device):
        paths = {"model": str(out / "model.onnx"), "report": str(out / "report.html")}
        output.finish(
            as_json,
            metrics | paths,
            [*output.figures(metrics), f"Model:  {paths['model']}", f"Report: {paths['report']}"],
        )


def train_with_progress(
    given: Mapping[str, Any], out: Path, resume: bool, started: float, device: str = "auto"
) -> dict[str, Any]:
    """Call `training.run`, and show a progress bar."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    from emgvision.studies.evaluation.report import LOSSES
    from emgvision.training.channels.reduction import choose_channels
    from emgvision.training.run import run

    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TextColumn("{task.fields[left]}"))
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=2
    ) as bar:
        task = bar.add_task("reading", total=1, left="")

        def report(status: "Status") -> None:
            left = "{}:{:02d} left".format(*divmod(round(status.seconds_left or 0), 60))
            text = f"{status.phase} epoch {status.epoch}"
            bar.update(task, completed=status.progress, description=f"{text}, loss {status.loss:.2f}", left=left)
            if row := status.finished_epoch:
                losses = sum(row.get(name, 0) for name in LOSSES)
                scores = (
                    f"  F1 {row['event_f1']:.3f}  mAP@.5 {output.number(row['map50'])}" if "event_f1" in row else ""
                )
                output.note(f"{status.progress:4.0%}  {left}  {text}  loss {losses:.3f}{scores}")

        try:
            return run(
                given,
                out,
                resume=resume,
                device=device,
                started=started,
                choose_channels=choose_channels,
                report=report,
            )
        except KeyboardInterrupt:
            output.note(f"Stopped. Go on with: emgvision train --out {out} --resume")
            raise

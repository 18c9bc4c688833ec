from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    weights: Annotated[
        str, Option(metavar="RUN", help="A run folder, a fitted model, a checkpoint or a shipped name.")
    ],
    out: Annotated[
        Path, Option(metavar="FILE", help="The .onnx file to write; or a .c file, for the controller as C.")
    ],
    graph_input: Annotated[
        str | None,
        Option(
            "--input",
            metavar="image|signal|stream",
            help="What the graph is fed. stream is the controller itself. [default: stream for a model with no boxes, "
            "for C and with --joints; else image]",
        ),
    ] = None,
    int8: Annotated[bool, Option("--int8", help="Quantise, with real examples.")] = False,
    data: Annotated[
        Path | None,
        Option(metavar="DIR", help="The examples to check on, and for --int8. [default: the run's own data]"),
    ] = None,
    calibrate: options.Calibrate = None,
    joints: Annotated[
        Path | None, Option(metavar="FILE", help="A joint map to build in. The controller then gives setpoints.")
    ] = None,
    person: options.Person = None,
    confidence: options.Confidence = None,
    as_json: options.Json = False,
) -> None:
    """Write a model for a controller, as ONNX or as C, checked against the original.

    --rate and --unit are also the controller's own.
    """
    from emgvision.exporting.job import Export

    result = Export(weights, out, graph_input, int8, data, calibrate, person, confidence, read_options, joints).run()
    details = [f"  {key}: {output.number(value)}" for key, value in result.items() if key != "out"]
    output.finish(as_json, result, [f"Checked and written: {out}", *details])

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    weights: options.Weights,
    data: Annotated[
        Path, Option(metavar="DIR", help="Labelled data. Its test/ is used, or else its val/, or else all.")
    ],
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write report.html and metrics.json here.")] = None,
    calibrate: options.Calibrate = None,
    confidence: options.Confidence = None,
    person: options.Person = None,
    as_json: options.Json = False,
) -> None:
    """Measure a model on labelled recordings or images."""
    from emgvision.studies.evaluation.api import evaluate

    metrics = evaluate(
        weights, data, out=out, calibrate=calibrate, confidence=confidence, person=person, **asdict(read_options)
    )
    lines = output.figures(metrics)
    if metrics["map50"] is None and metrics["events"] and metrics["images"]:
        output.note('mAP needs pycocotools, from the extra "train".')
    if out:
        lines.append(f"Report: {out / 'report.html'}")
    output.finish(as_json, metrics, lines)

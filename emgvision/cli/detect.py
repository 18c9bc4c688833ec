from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    weights: options.Weights,
    source: Annotated[Path, Option(metavar="PATH", help="A recording or an image, or a folder of them.")],
    out: options.Out,
    calibrate: options.Calibrate = None,
    no_pictures: Annotated[bool, Option("--no-pictures", help="Write the tables only.")] = False,
    keep_unknown: Annotated[
        bool, Option("--keep-unknown", help="Put unknown movements into the table too, as their likeliest motions.")
    ] = False,
    confidence: options.Confidence = None,
    person: options.Person = None,
    ranges: options.Ranges = None,
    as_json: options.Json = False,
) -> None:
    """Find the motions, and their angles, in recordings or images."""
    from emgvision.detection.batch import Job

    model = options.open_calibrated(weights, read_options, calibrate, confidence, ranges)
    files: list[dict[str, Any]] = []
    errors = []
    for path, result in Job(model, out, read_options, person, not no_pictures, keep_unknown).run(source):
        if isinstance(result, Exception):
            errors.append(output.failed(path, result))
        else:
            files.append({"source": str(path), **result})
            gains = f", gains of {result['gains']}" if result["gains"] else ""
            unknown = f" and {result['unknown']} unknown movement(s)" if result.get("unknown") else ""
            output.note(
                f"{path.name}: {result['events']} motion(s){unknown}, {result['images']} image(s) at "
                f"{result['image_ms']:.2f} ms{gains}"
            )
    if not keep_unknown and (left_out := sum(file.get("unknown", 0) for file in files)):
        output.note(
            f"Warning: {left_out} unknown movement(s) are not in the tables. Each one's likeliest motion is in the "
            "X_detection.json beside its table. To put them into the tables, add --keep-unknown."
        )
    total = sum(file["events"] for file in files)
    summary = {"events": total, "image_ms": median(file["image_ms"] for file in files) if files else None}
    lines = [f"{total} motion(s) in {len(files)} file(s), written to {out}"] if files else []
    output.finish(as_json, {**summary, "files": files, "errors": errors}, lines, len(errors))

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    source: Annotated[Path, Option(metavar="PATH", help="One person's recordings of every motion, with their events.")],
    weights: Annotated[
        str | None, Option(metavar="MODEL", help="The model to fit. [default: a new one, from the labels alone]")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the calibrated model as this .onnx file.")] = None,
    leave_out: Annotated[
        str, Option(metavar="A,B", help="Do without these motions, so that the others can be used.")
    ] = "",
    as_json: options.Json = False,
) -> None:
    """Fit a model to a person and a sitting, and say whether the fit is good."""
    from emgvision.data.labels.labelled import calibration_recordings
    from emgvision.model.files import check_model_path, write_fitted
    from emgvision.model.fitting.person import fitted_card
    from emgvision.model.model import save_calibrated

    if out:
        check_model_path(out)
    unwanted = [motion for motion in leave_out.split(",") if motion.strip()]
    if weights:
        model = options.open_calibrated(weights, read_options, None)
        verdict = model.calibrate(calibration_recordings(source, read_options), leave_out=unwanted)
        if out:
            save_calibrated(model, out)
    else:
        card = fitted_card(calibration_recordings(source, read_options), leave_out=unwanted)
        verdict = card.verdict_for(None)
        if out:
            write_fitted(out, card)
    forecast = ["On repetitions that the fit had not seen:", *(f"  {line}" for line in verdict.forecast_lines())]
    lines = [
        verdict.heading,
        *forecast * bool(verdict.forecast),
        *output.leave_out_offer(verdict, "add"),
        f"Model: {out}" if out else "To save it, add --out FILE.",
    ]
    output.finish(as_json, verdict.to_json() | {"out": out and str(out)}, lines)

from pathlib import Path
from typing import Annotated

from typer import Option

from emgvision.cli import options, output


def command(
    weights: options.Weights,
    source: Annotated[
        Path, Option(metavar="PATH", help="One person's recordings of every motion, with or without events.")
    ],
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the calibrated model as this .onnx file.")] = None,
    rate: options.Rate = None,
    unit: options.Unit = None,
    channel_map: options.ChannelMap = None,
    emg: options.Emg = None,
    text_encoding: options.TextEncoding = None,
    as_json: options.Json = False,
) -> None:
    """Fit a model to a person and a sitting, and say whether the fit is good."""
    from emgvision.data.folders import find_recordings
    from emgvision.runtime.calibration.saving import check_model_path, save_calibrated

    if out:
        check_model_path(out)
    read_options = options.read_options(rate, unit, channel_map, emg, text_encoding)
    engine = options.open_engine(weights, read_options, None)
    verdict = engine.calibrate(map(read_options.read, find_recordings(source)))
    if out:
        save_calibrated(engine, out)
    lines = [verdict.heading, *[f"Model: {out}"] * bool(out)]
    output.finish(as_json, verdict.to_json() | {"out": out and str(out)}, lines)

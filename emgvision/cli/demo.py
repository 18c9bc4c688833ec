import importlib.util
import itertools
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from emgvision.cli import options, output
from emgvision.errors import SettingsError


def command(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new folder. [default: runs/demo, runs/demo-2, ...]")
    ] = None,
    minutes: Annotated[float, Option(help="How long to train.")] = 1.5,
    as_json: options.Json = False,
) -> None:
    """Run the whole pipeline on simulated recordings."""
    from emgvision.cli.train import train_with_progress
    from emgvision.data.simulator import simulate_folder
    from emgvision.detection.batch import Job
    from emgvision.io import ReadOptions
    from emgvision.studies.evaluation.folder import evaluate_folder
    from emgvision.studies.evaluation.report import write_results

    names = itertools.chain(["demo"], (f"demo-{number}" for number in itertools.count(2)))
    out = out or next(path for name in names if not (path := Path("runs", name)).exists())
    if out.is_dir() and any(out.iterdir()):
        raise SettingsError(f"{out} is not empty. Choose another --out.")
    data, read_options = out / "data", ReadOptions()
    output.note(f"1/4 Simulating three people into {data}")
    simulate_folder(data)
    if importlib.util.find_spec("torch"):
        output.note("2/4 Training, and exporting to ONNX")
        history = train_with_progress({"data": data, "minutes": minutes}, out / "run", False, time.perf_counter())[
            "history"
        ]
        model = options.open_calibrated(str(out / "run"), read_options, None)
    else:
        output.note('2/4 There is no torch to train with, so the shipped model "simulated" is calibrated to them')
        history, model = [], options.open_calibrated("simulated", read_options, data / "train")
    output.note("3/4 Detecting in the test recordings")
    for _, result in Job(model, out / "detections", read_options).run(data / "test"):
        if isinstance(result, Exception):
            raise result
    output.note("4/4 Evaluating")
    evaluation, metrics = evaluate_folder(model, data, read_options)
    write_results(out, "emgvision demo", evaluation, metrics | {"history": history})
    paths = {"model": str(model.path), "detections": str(out / "detections"), "report": str(out / "report.html")}
    lines = [f"Model:    {paths['model']}", f"Pictures: {paths['detections']}", f"Open the report: {paths['report']}"]
    output.finish(as_json, metrics | paths, output.figures(metrics) + lines)

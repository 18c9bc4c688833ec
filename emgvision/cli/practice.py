from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from emgvision.cli import options, output, pages

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    weights: options.Weights,
    source: options.Source,
    calibrate: options.Calibrate = None,
    joints: Annotated[
        Path | None, Option(metavar="FILE", help="A joint map. [default: a joint for each pair of opposite motions]")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="For the signal, the results and a refit.")] = Path(
        "runs/practice"
    ),
    person: options.Person = None,
    side: Annotated[Literal["right", "left"], Option(help="Which arm to draw.")] = "right",
    port: pages.Port = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    as_json: options.Json = False,
) -> None:
    """Steer a virtual arm in the browser, take a target test, and refit the model on it."""
    from emgvision.data.labels.labelled import read_calibration
    from emgvision.sitting.models import in_use
    from emgvision.web.server import make_app
    from emgvision.web.sitting.practice_page import PracticePage, PracticeSettings

    model = options.open_calibrated(weights, read_options, None)
    if calibration := read_calibration(calibrate, read_options) if calibrate else []:
        model.calibrate(calibration)
    page = PracticePage(PracticeSettings(source, read_options, out, joints, person), in_use(model, calibration))
    page.side = side
    with output.notes_in_background():
        page.start()
        try:
            app = make_app("practice.html", page.routes())
            pages.serve(app, port, "The virtual arm is", "No robot moves.", browser=not no_browser, as_json=as_json)
        finally:
            page.stop()

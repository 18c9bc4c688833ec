from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    out: Annotated[Path, Option(metavar="DIR", help="Where the target test's results go.")] = Path("runs/practice"),
    person: options.Person = None,
    port: pages.Port = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    as_json: options.Json = False,
) -> None:
    """Steer a virtual arm in the browser, and take a target test."""
    from emgvision.sitting.practice import Practice
    from emgvision.web.server import make_app
    from emgvision.web.sitting.practice_routes import practice_routes

    practice = Practice(
        options.open_engine(weights, read_options, calibrate), source, read_options, out, joints, person
    )
    with output.notes_in_background():
        practice.start()
        try:
            app = make_app("practice.html", practice_routes(lambda: practice))
            pages.serve(app, port, "The virtual arm is", "No robot moves.", browser=not no_browser, as_json=as_json)
        finally:
            practice.stop()

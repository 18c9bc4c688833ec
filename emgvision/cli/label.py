from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from emgvision.cli import options, pages

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of recordings or of images.")],
    weights: Annotated[
        str | None, Option(metavar="MODEL", help="Propose boxes with this model, in place of onsets.")
    ] = None,
    port: pages.Port = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    as_json: options.Json = False,
) -> None:
    """Label recordings or images in the browser."""
    from emgvision.web.labelling.project import Project
    from emgvision.web.labelling.routes import create_app

    project = Project(
        folder, read_options, options.open_calibrated(weights, read_options, None, 0.25) if weights else None
    )
    note = "Labels are saved as you go."
    pages.serve(create_app(project), port, f"Labelling {folder}", note, browser=not no_browser, as_json=as_json)

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emgvision.cli import options, output
from emgvision.errors import DeviceError

USUAL_PORT = 8448


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of recordings or of images.")],
    weights: Annotated[
        str | None, Option(metavar="MODEL", help="Propose boxes with this model, in place of onsets.")
    ] = None,
    port: Annotated[int | None, Option(min=0, max=65535, help=f"[default: {USUAL_PORT}, or else any free one]")] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    rate: options.Rate = None,
    unit: options.Unit = None,
    channel_map: options.ChannelMap = None,
    emg: options.Emg = None,
    text_encoding: options.TextEncoding = None,
    as_json: options.Json = False,
) -> None:
    """Label recordings or images in the browser."""
    import threading
    import webbrowser

    from emgvision.web.labelling.project import Project
    from emgvision.web.labelling.routes import create_app
    from emgvision.web.server import HOST, make_server

    read_options = options.read_options(rate, unit, channel_map, emg, text_encoding)
    project = Project(folder, read_options, options.open_engine(weights, read_options, None, 0.25) if weights else None)
    try:
        server = make_server(create_app(project), USUAL_PORT if port is None else port)
    except DeviceError:
        if port is not None:
            raise
        server = make_server(create_app(project), 0)
    url = f"http://{HOST}:{server.effective_port}/"
    output.finish(
        as_json, {"url": url}, [f"Labelling {folder} at {url}", "Labels are saved as you go. Ctrl-C ends it."]
    )
    if not no_browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    server.run()

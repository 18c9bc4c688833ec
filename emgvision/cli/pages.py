"""Serves a page of ours, for the commands that have one."""

import threading
import webbrowser
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import output
from emgvision.errors import DeviceError

if TYPE_CHECKING:
    from flask import Flask

USUAL_PORT = 8448
Port = Annotated[int | None, Option(min=0, max=65535, help=f"[default: {USUAL_PORT}, or else any free one]")]


def serve(app: "Flask", port: int | None, what: str, note: str, *, browser: bool, as_json: bool) -> None:
    """Serve until Ctrl-C.

    Args:
        app: The page and its routes.
        port: The user's choice, if any.
        what: What is printed before the address.
        note: A line to print after it.
        browser: Whether to open the page.
        as_json: Whether to print the address as JSON.
    """
    from emgvision.web.server import HOST, make_server

    try:
        server = make_server(app, USUAL_PORT if port is None else port)
    except DeviceError:
        if port is not None:
            raise
        server = make_server(app, 0)
    url = f"http://{HOST}:{server.effective_port}/"
    output.finish(as_json, {"url": url}, [f"{what} at {url}", f"{note} Ctrl-C ends it."])
    if browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    server.run()

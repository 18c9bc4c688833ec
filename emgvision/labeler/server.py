"""The routes of the labelling tool. They serve its own page, and are no interface for other programs."""

import logging
import math
from typing import Any

import flask
import waitress
from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from emgvision.data.images import open_image
from emgvision.errors import DeviceError, EmgvisionError
from emgvision.files import resource
from emgvision.labeler.project import ConflictError, Project, UnknownFileError
from emgvision.labeler.timeline import LEVELS
from emgvision.runtime.pictures import png_bytes

HOST = "127.0.0.1"
MAX_REQUEST_BYTES = 8 << 20
_OWN_NAMES = (HOST, "localhost")
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}  # Windows' registry can have these wrong
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def create_app(project: Project) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    _guard(app)
    pages = {path.name: path for path in resource("labeling").iterdir() if path.suffix[1:] in _TYPES}

    @app.before_request
    def only_for_this_folder() -> None:
        """A tab may outlive its server, and then meet one for another person's files of the same names."""
        if request.args.get("folder", project.id) != project.id:
            flask.abort(412, f'The labelling tool now serves another folder, "{project.folder.name}".')

    def name() -> str:
        return request.args["name"]

    def number(key: str, low: float = 0, high: float = 1e9) -> float:
        value = request.args.get(key, math.nan, float)
        return value if low <= value <= high else flask.abort(400, f"{key} must lie between {low:g} and {high:g}.")

    def body() -> dict[str, Any]:
        try:
            values = request.get_json()
        except RecursionError:
            values = None
        return values if isinstance(values, dict) else flask.abort(400, "The request is not a JSON object.")

    def timeline() -> Any:
        return flask.abort(404) if project.has_images else project.timeline(name())

    @app.get("/", defaults={"page": "index.html"})
    @app.get("/<page>")
    def page(page: str) -> Response:
        if page not in pages:
            flask.abort(404)
        return Response(pages[page].read_bytes(), mimetype=_TYPES[pages[page].suffix[1:]])

    @app.get("/api/image")
    def image() -> Response:
        with open_image(project.source(name())) as picture:
            return Response(png_bytes(picture), mimetype="image/png")

    routes = {
        "GET folder": project.describe,
        "GET progress": lambda: project.progress(int(number("first")), int(number("count", 1, 1000))),
        "GET file": lambda: project.open(name()),
        "GET labels": lambda: project.labels(name()),
        "PUT labels": lambda: {"revision": project.save(name(), body().get("revision"), body().get("boxes"))},
        "GET proposals": lambda: project.proposals(name()),
        "GET tile": lambda: timeline().tile(int(number("level", LEVELS[0], LEVELS[-1])), int(number("index"))),
        "GET selection": lambda: timeline().selection(
            number("x0", -1), number("x1"), request.args.get("motion") or "?"
        ),
        "POST motions": lambda: project.add_motion(body().get("motion")),
        "PUT motions": lambda: project.rename_motion(body().get("old"), body().get("new")),
    }
    for route, view in routes.items():
        method, path = route.split()
        app.add_url_rule(f"/api/{path}", route, view, methods=[method])  # type: ignore[arg-type]
    return app


def _guard(app: Flask) -> None:
    @app.before_request
    def only_our_own_page() -> None:
        """Another site could reach loopback through the browser, or through a name of its own that points here."""
        host = request.headers.get("Host", "")
        is_foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and request.path != "/"
        if (
            host.partition(":")[0] not in _OWN_NAMES
            or request.headers.get("Origin", f"http://{host}") != f"http://{host}"
            or is_foreign
        ):
            flask.abort(403, "The labelling tool answers only its own page.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(HTTPException)
    @app.errorhandler(EmgvisionError)
    @app.errorhandler(OSError)
    @app.errorhandler(UnicodeError)
    def explain(error: Exception) -> tuple[dict[str, str], int]:
        if isinstance(error, HTTPException):
            return {"error": error.description or error.name}, error.code or 400
        codes: dict[type, int] = {ConflictError: 409, UnknownFileError: 404}
        return {"error": str(error)}, 503 if isinstance(error, OSError) else codes.get(type(error), 422)


def make_server(project: Project, port: int) -> Any:
    """A waitress server that is bound, and ready to `run`. Port 0 takes any free one."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    app = create_app(project)
    try:
        return waitress.create_server(app, host=HOST, port=port, threads=6, max_request_body_size=MAX_REQUEST_BYTES)
    except OSError as error:
        raise DeviceError(f"Port {port} cannot be opened ({error.strerror}). Choose another --port.") from error

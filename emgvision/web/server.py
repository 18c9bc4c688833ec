"""The server that every page of ours shares: its guards, its static files, and its errors as JSON."""

import logging
import math
import socket
from collections.abc import Callable, Mapping
from typing import Any

import flask
import waitress
from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from emgvision.errors import DeviceError, EmgvisionError
from emgvision.files import resource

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


class ConflictError(EmgvisionError):
    """A file has changed since the page read it."""


class UnknownFileError(EmgvisionError):
    """No file of the folder has that name."""


def make_app(first_page: str, routes: Mapping[str, Callable[[], Any]]) -> Flask:
    """Make a guarded app, with `labeling/`'s `first_page` at `/`, and `routes` such as "GET folder" under `/api/`."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    _guard(app)
    pages = {path.name: path for path in resource("labeling").iterdir() if path.suffix[1:] in _TYPES}

    @app.get("/", defaults={"page": None})
    @app.get("/<page>")
    def page(page: str | None) -> Response:
        path = pages.get(page or first_page) or flask.abort(404)
        return Response(path.read_bytes(), mimetype=_TYPES[path.suffix[1:]])

    for route, view in routes.items():
        method, path = route.split()
        app.add_url_rule(f"/api/{path}", route, view, methods=[method])
    return app


def number(key: str, low: float = 0, high: float = 1e9) -> float:
    """The request's parameter `key`, which must lie between `low` and `high`."""
    value = request.args.get(key, math.nan, float)
    return value if low <= value <= high else flask.abort(400, f"{key} must lie between {low:g} and {high:g}.")


def body() -> dict[str, Any]:
    """The request's JSON object."""
    try:
        values = request.get_json()
    except RecursionError:
        values = None
    return values if isinstance(values, dict) else flask.abort(400, "The request is not a JSON object.")


def standalone_page(html: str) -> Response:
    """The page `html`, which has its style and its pictures in it, and may run no script."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'"
    return Response(html, mimetype="text/html", headers={"Content-Security-Policy": policy})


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
            flask.abort(403, "emgvision answers only its own page.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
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


def make_server(app: Flask, port: int) -> Any:
    """Bind a waitress server for `app` to `port` on loopback, ready to `run`. Port 0 takes any free one."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    # waitress would ask for SO_REUSEADDR, with which Windows lets a second server share a port that is in use.
    link = socket.socket()
    try:
        link.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR), 1)
        link.bind((HOST, port))
        return waitress.create_server(app, sockets=[link], threads=6, max_request_body_size=MAX_REQUEST_BYTES)
    except OSError as error:
        link.close()
        raise DeviceError(f"Port {port} cannot be opened ({error.strerror}). Choose another --port.") from error

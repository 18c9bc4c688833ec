"""The routes of the labelling tool. They serve its own page, and are no interface for other programs."""

from collections.abc import Callable
from typing import Any

import flask
from flask import Flask, Response, request

from emgvision.data.images.files import open_image
from emgvision.imaging.pictures import png_bytes
from emgvision.web.labelling.project import Project
from emgvision.web.labelling.timeline import LEVELS
from emgvision.web.server import body, make_app, number


def create_app(project: Project) -> Flask:
    """Make the app that labels `project`."""

    def name() -> str:
        return request.args["name"]

    def timeline() -> Any:
        return flask.abort(404) if project.has_images else project.timeline(name())

    def image() -> Response:
        with open_image(project.source(name())) as picture:
            return Response(png_bytes(picture), mimetype="image/png")

    routes: dict[str, Callable[[], Any]] = {
        "GET image": image,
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
    app = make_app("index.html", routes)

    @app.before_request
    def only_for_this_folder() -> None:
        """A tab may outlive its server, and then meet one for another person's files of the same names."""
        if request.args.get("folder", project.id) != project.id:
            flask.abort(412, f'The labelling tool now serves another folder, "{project.folder.name}".')

    return app

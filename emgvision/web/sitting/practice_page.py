"""What the practice page works with: a model on a drawn arm, its refit, its export, and the person's progress."""

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import flask

from emgvision.control.joints.joint_map import default_joints, read_joint_map
from emgvision.io import ReadOptions
from emgvision.sitting.cues import SIDES
from emgvision.sitting.folder import model_path, recording_of
from emgvision.sitting.models import Model
from emgvision.sitting.practice import Practice
from emgvision.sitting.progress import progress_of, progress_page
from emgvision.sitting.refit import refit
from emgvision.web.server import body, number, standalone_page
from emgvision.web.sitting.controller_files import controller_archive


@dataclass(frozen=True)
class PracticeSettings:
    """The `source` with its `options`, the `folder` to save in, a map of the `joints`, and the `person`."""

    source: str
    options: ReadOptions
    folder: Path
    joints: Path | None = None
    person: str | None = None


class PracticePage:
    """It has no sinks, so nothing that it does can reach a robot.

    Attributes:
        settings: The user's.
        model: The one in use, once there is one.
        side: Which arm is drawn.
    """

    def __init__(self, settings: PracticeSettings, model: Model | None = None) -> None:
        self.settings, self.model, self._lock = settings, model, threading.RLock()
        self._practice: Practice | None = None
        self._refit_sentence, self.side = "", SIDES[0]

    def routes(self) -> dict[str, Callable[[], Any]]:
        return {
            "GET practice": self._state,
            "POST test": self._test,
            "POST refit": self._refit,
            "POST export": self._export,
            "GET progress": self._progress,
        }

    def start(self) -> None:
        """Connect the model to the source, and raise if that fails."""
        with self._lock:
            self.stop()
            settings, engine = self.settings, self._model().engine
            card = engine.card
            joints = read_joint_map(settings.joints, card.classes, card) if settings.joints else default_joints(card)
            practice = Practice(engine, settings.source, settings.options, settings.folder, joints, settings.person)
            practice.start()
            self._practice, self._refit_sentence = practice, ""

    def stop(self) -> None:
        with self._lock:
            if self._practice:
                self._practice.stop()

    def _model(self) -> Model:
        return self.model or flask.abort(409, "Make a model first, on the first page.")

    def _running(self) -> Practice:
        return self._practice or flask.abort(409, "Make a model first, on the first page.")

    def _state(self) -> dict[str, Any]:
        practice = self._running()
        about = {"model": self._model().engine.path.name, "refit": self._refit_sentence, "side": self.side}
        return practice.state() | about | {"can_refit": bool(practice.intents())}

    def _test(self) -> dict[str, Any]:
        at_once = int(number("joints", 0, 2))
        self._running().begin_test(at_once) if at_once else self._running().end_test()
        return {}

    def _refit(self) -> dict[str, Any]:
        with self._lock:
            practice, model = self._running(), self._model()
            self.stop()
            try:
                result = refit(model, ReadOptions().read(practice.recording), practice.intents())
                if result.model:
                    base = self.settings.folder / recording_of(model.engine.path).name
                    paths = (model_path(base, number) for number in itertools.count(1))
                    self.model = result.model.saved(next(path for path in paths if not path.exists()))
            finally:
                self.start()
            self._refit_sentence = result.sentence
        return {}

    def _export(self) -> flask.Response:
        with self._lock:
            model = self._model()
            content = controller_archive(model, self.settings.joints, bool(body().get("c")))
        return flask.Response(content, mimetype="application/zip")

    def _progress(self) -> flask.Response:
        return standalone_page(progress_page(self.settings.folder, progress_of(self.settings.folder)))

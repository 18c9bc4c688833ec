"""What the practice page works with: a model on a drawn arm, its refit, its export, and the person's progress."""

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import flask

from emgvision.control.joints.joint_map import default_joints, read_joint_map
from emgvision.files import write_files
from emgvision.io import ReadOptions
from emgvision.joints import Joint
from emgvision.sitting.cues import SIDES
from emgvision.sitting.folder import model_path, recording_of
from emgvision.sitting.models import SittingModel
from emgvision.sitting.practice import Practice
from emgvision.sitting.progress import progress_of, progress_page
from emgvision.sitting.refit import refit
from emgvision.sitting.tuning import save_tuning, tuned
from emgvision.web.server import body, number, standalone_page
from emgvision.web.sitting.controller_files import controller_archive, drawn_arm_map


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

    def __init__(self, settings: PracticeSettings, model: SittingModel | None = None) -> None:
        self.settings, self.model, self._lock = settings, model, threading.RLock()
        self._practice: Practice | None = None
        self._refit_sentence, self.side = "", SIDES[0]
        self._refitted_share: float | None = None
        self._saved_joints: Sequence[Joint] = ()

    def routes(self) -> dict[str, Callable[[], Any]]:
        return {
            "GET practice": self._state,
            "POST test": self._test,
            "POST rest": self._take_rest,
            "POST tuning": self._tune,
            "POST joints": self._save_tuning,
            "POST refit": self._refit,
            "POST export": self._export,
            "GET progress": self._progress,
        }

    def start(self, *, is_refitted: bool = False) -> None:
        """Connect the model to the source. That may fail and raise, unless the model `is_refitted`."""
        with self._lock:
            settings, model = self.settings, self._model()
            card = model.opened.card
            joints = (
                read_joint_map(settings.joints, card.classes, card)
                if settings.joints
                else default_joints(model.motions)
            )
            if is_refitted and self._practice and joints == self._saved_joints:  # the sliders stay where they are
                joints = list(self._practice.joints)
            else:
                self._saved_joints = joints
            self.stop()
            practice = Practice(
                model.opened, settings.source, settings.options, settings.folder, joints, settings.person, is_refitted
            )
            practice.start()
            self._practice, self._refit_sentence = practice, ""

    def stop(self) -> None:
        with self._lock:
            if self._practice:
                self._practice.stop()

    def _model(self) -> SittingModel:
        return self.model or flask.abort(409, "Make a model first, on the first page.")

    def _running(self) -> Practice:
        return self._practice or flask.abort(409, "Make a model first, on the first page.")

    def _state(self) -> dict[str, Any]:
        practice = self._running()
        about = {"model": self._model().opened.path.name, "refit": self._refit_sentence, "side": self.side}
        joint_map = {"joint_map": self.settings.joints and str(self.settings.joints), "is_tuned": self._is_tuned}
        work = {"can_refit": bool(practice.intents()), "refitted_share": self._refitted_share}
        return practice.state() | about | joint_map | work

    @property
    def _is_tuned(self) -> bool:
        return list(self._running().joints) != list(self._saved_joints)

    def _tune(self) -> dict[str, Any]:
        with self._lock:
            practice, given = self._running(), body()
            practice.tune(tuned(practice.joints, given.get("motion"), given.get("key"), given.get("value")))
        return {}

    def _save_tuning(self) -> dict[str, Any]:
        """With no map of the user's, the drawn arm's is written first."""
        with self._lock:
            joints, model = self._running().joints, self._model()
            if not (path := self.settings.joints):
                write_files({(path := self.settings.folder / "joints.toml"): drawn_arm_map(model)}, keep=[path])
            save_tuning(path, joints, model.opened.card)
            self.settings, self._saved_joints = replace(self.settings, joints=path), joints
        return {}

    def _test(self) -> dict[str, Any]:
        at_once = int(number("joints", 0, 2))
        self._running().begin_test(at_once) if at_once else self._running().end_test()
        return {}

    def _take_rest(self) -> dict[str, Any]:
        self._running().take_rest()
        return {}

    def _refit(self) -> dict[str, Any]:
        """The practice goes on meanwhile, and keeps its movements, unless there is a new model to take its place."""
        asked_of = self._running()
        with self._lock:
            practice, model = self._running(), self._model()
            if practice is not asked_of:  # it was asked for twice
                return {}
            practice.end_test()
            try:
                self._report_refit(0)
                result = refit(model, practice.signal(), practice.intents(), self._report_refit)
                if result.model:
                    base = self.settings.folder / recording_of(model.opened.path).name
                    paths = (model_path(base, number) for number in itertools.count(1))
                    self.model = result.model.saved(next(path for path in paths if not path.exists()))
                    self.start(is_refitted=True)
                self._refit_sentence = result.sentence
            finally:
                self._refitted_share = None
        return {}

    def _report_refit(self, share: float) -> None:
        self._refitted_share = share

    def _export(self) -> flask.Response:
        with self._lock:
            model = self._model()
            if self._practice and self._is_tuned:
                flask.abort(409, "The export holds the saved joint map. Save the gains and thresholds first.")
            content = controller_archive(model, self.settings.joints, bool(body().get("c")))
        return flask.Response(content, mimetype="application/zip")

    def _progress(self) -> flask.Response:
        return standalone_page(progress_page(self.settings.folder, progress_of(self.settings.folder)))

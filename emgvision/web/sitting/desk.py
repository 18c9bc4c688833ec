"""What the recording page works with: a sitting, then a model, then practice, on one source."""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import flask

from emgvision.errors import EmgvisionError, SettingsError
from emgvision.events import KNOWN_MOTIONS
from emgvision.io import ReadOptions
from emgvision.sitting import first_model
from emgvision.sitting.cues import Plan
from emgvision.sitting.practice import Practice
from emgvision.sitting.recording import Sitting
from emgvision.sitting.take import Take
from emgvision.web.server import body, number
from emgvision.web.sitting.practice_routes import practice_routes

UNSEEN_S = 1.0  # cues that no page has asked for in this time are paused


@dataclass(frozen=True)
class Wishes:
    """The flags of `emgvision record`. The page starts from the `plan` and the `person`, and may change them."""

    source: str
    options: ReadOptions
    folder: Path
    plan: Plan
    person: str | None = None
    seconds: float | None = None
    weights: str | None = None


class Desk:
    """It connects to the source of these `wishes` at once, and raises if that fails."""

    def __init__(self, wishes: Wishes) -> None:
        self._wishes, self._lock = wishes, threading.RLock()
        self._practice: Practice | None = None
        self._connect()

    def routes(self) -> dict[str, Callable[[], Any]]:
        """Give the routes of both pages."""
        return practice_routes(lambda: self._practice or flask.abort(409, "Make a model first, on the first page.")) | {
            "GET sitting": self._state,
            "POST begin": self._begin,
            "POST act": self._act,
            "POST model": self._make_model,
            "POST practise": self._practise,
            "POST again": self._again,
        }

    def close(self) -> None:
        """Finish the recording, and let go of the source."""
        self._closing.set()
        self._thread.join()
        if self._practice:
            self._practice.stop()
            self._practice = None

    def _connect(self) -> None:
        wishes = self._wishes
        self._sitting = Sitting(wishes.source, wishes.options, wishes.folder, seconds=wishes.seconds).__enter__()
        self._made: first_model.Made | None = None
        self._base: str | None = None
        self._error: str | None = None
        self._seen_at, self._closing = time.perf_counter(), threading.Event()
        self._thread = threading.Thread(target=self._read, args=(self._sitting,), daemon=True)
        self._thread.start()

    def _read(self, sitting: Sitting) -> None:
        try:
            with contextlib.ExitStack() as stack:
                stack.push(sitting)
                while not self._closing.is_set():
                    sitting.step()
                    with sitting.lock:
                        if sitting.take and sitting.take.turn and time.perf_counter() - self._seen_at > UNSEEN_S:
                            sitting.take.pause()
        except EmgvisionError as error:
            self._error = str(error)
        except OSError as error:
            self._error = f"{error.filename} cannot be written ({error.strerror}). What was recorded so far is kept."

    def _state(self) -> dict[str, Any]:
        sitting, source, made = self._sitting, self._sitting.source, self._made
        with sitting.lock:
            self._seen_at = time.perf_counter()
            cues, take = sitting.cue_state(), sitting.take
            if take and not cues and take.events and self._base is None:
                self._base = self._wishes.weights or first_model.fitting_model(take, source.simulated) or ""
            return {
                "step": "cues" if cues else "model" if take else "check",
                "source": source.label,
                "simulated": source.simulated,
                "rate_hz": source.rate_hz,
                "unit": source.unit,
                "fault": "ended" if sitting.has_ended else sitting.fault,
                "error": self._error,
                "sensors": list(sitting.sensors.items()),
                "traces": sitting.monitor.traces(int(number("since"))),
                "verdicts": sitting.monitor.verdicts(),
                "plan": asdict(self._wishes.plan) | {"person": self._wishes.person, "known": KNOWN_MOTIONS},
                "cues": cues,
                "take": take and not cues and take.summary(),
                "base": self._base,
                "can_train": first_model.can_train(),
                "model": made
                and asdict(made.verdict) | {"path": str(made.path), "channel_map": self._device_map(made)},
            }

    def _begin(self) -> dict[str, Any]:
        given = body()
        try:
            switches = (bool(given[key]) for key in ("efforts", "pairs", "everyday"))
            plan = Plan(list(given["motions"]), int(given["repetitions"]), *switches)
            names, person = {int(row): name for row, name in given["names"].items()}, str(given["person"]).strip()
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise SettingsError("The motions, the repetitions or the sensors are missing. Fill them in.") from None
        with self._sitting.lock:
            self._sitting.begin(plan, person or None, names)
            self._wishes, self._seen_at = replace(self._wishes, plan=plan, person=person), time.perf_counter()
        return {}

    def _act(self) -> dict[str, Any]:
        action, sitting = body().get("action"), self._sitting
        with sitting.lock:
            if not (take := sitting.take) or not sitting.is_recording:
                return {}
            if action == "shown" and take.turn and take.turn.shown_s is None:
                take.turn.shown_s = round(take.now_s, 3)
            elif action == "pause":
                take.pause()
            elif action == "resume":
                take.is_paused = False
            elif action == "redo":
                take.redo()
            elif action == "finish":
                sitting.finish()
        return {}

    def _finished_take(self) -> Take:
        if not (take := self._sitting.take) or self._sitting.is_recording or not take.events:
            flask.abort(409, "Record some motions first.")
        return take

    def _make_model(self) -> dict[str, Any]:
        with self._lock:
            take = self._finished_take()
            self._made = (
                first_model.calibrated(self._base, take)
                if self._base and not body().get("train")
                else first_model.trained(take)
            )
        return {}

    def _device_map(self, made: first_model.Made) -> dict[str, str]:
        """The model's name for each of the source's sensors that has another."""
        assert self._sitting.take is not None
        theirs = self._sitting.source.names
        names = {theirs[row]: made.channel_map.get(name, name) for row, name in self._sitting.take.names.items()}
        return {old: new for old, new in names.items() if old != new}

    def _practise(self) -> dict[str, Any]:
        with self._lock:
            made, wishes = self._made or flask.abort(409, "Make a model first."), self._wishes
            self.close()  # a Trigno serves one program at a time
            options = replace(wishes.options, channel_map=self._device_map(made))
            practice = Practice(made.engine, wishes.source, options, wishes.folder)
            practice.start()
            self._practice = practice
        return {}

    def _again(self) -> dict[str, Any]:
        with self._lock:
            self.close()
            self._connect()
        return {}

"""Reads a source for a sitting: first to check the sensors, and then to record until a model of it is good."""

import contextlib
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from emgvision.dsp.kernels import load_kernels
from emgvision.errors import DataError, EmgvisionError, SettingsError
from emgvision.events import METHOD_MOTIONS
from emgvision.io import ReadOptions
from emgvision.io.channels.choosing import matches
from emgvision.io.channels.naming import renamed
from emgvision.live.acquisition import DISCONNECTED, Acquisition, Delivery
from emgvision.live.sources import make_source
from emgvision.live.sources.base import Source, SourceSettings
from emgvision.logs import quietly
from emgvision.recording import Channel, channel_key
from emgvision.sitting.angles import AngleCheck
from emgvision.sitting.asking import to_ask_again
from emgvision.sitting.cued_recording import CuedRecording
from emgvision.sitting.cues import EFFORTS, POSITIONS, Plan, checked_name
from emgvision.sitting.folder import earlier_sittings
from emgvision.sitting.models import MOST_EARLIER, EarlierSittings, LabelledRecording, SittingModel, fit
from emgvision.sitting.monitor import Monitor

_STALL_S = 0.5  # no joint moves here, so a late packet is worth waiting for
_RELAX_S = 1.0  # after the check, in which muscles that were tensed relax before the recording begins
_TENSED_S, _RELAXED_S = 0.6, 0.3  # a simulated wearer's pace in the check
_STEADY_AFTER_S = 1.0  # from its cue, a motion has reached its level


class Sitting:
    """A source that is connected on entry and closed on exit. One thread calls `step`; others must hold `lock`.

    Args:
        address: The source, or its address.
        options: The user's rate, unit and channel names.
        folder: Where recordings go.
        paced: Whether to keep to real time.
        seconds: End a recording after this much signal.
        weights: The model to calibrate, in place of fitting a new one.
        with_inertial: Whether to read the inertial channels too, for `angles` to choose from.

    Attributes:
        sensors: The name of each EMG sensor, by its row in the source.
        angles: The joints whose angles come from inertial sensors.
        cued: The recording that is under way, or the last one.
        fault: Why the source cannot be trusted now.
        has_ended: Whether the source has been played to its end.
    """

    def __init__(
        self,
        address: str | Source,
        options: ReadOptions,
        folder: Path,
        paced: bool = True,
        seconds: float | None = None,
        weights: str | None = None,
        with_inertial: bool = False,
    ) -> None:
        settings = SourceSettings(options, None, paced, with_angles=True, with_inertial=with_inertial)
        self.source = address if isinstance(address, Source) else make_source(address, settings)
        if not paced and self.source.is_live:
            raise SettingsError("--no-wait cannot hurry a device. Leave it out, or give a file or --source simulated.")
        self._acquisition, self._options = Acquisition(self.source, _STALL_S, paced), options
        self.folder, self._seconds, self._paced = folder, seconds, paced
        self.lock = threading.RLock()
        self.cued: CuedRecording | None = None
        self.is_recording = self.has_ended = self._was_lost = False
        self.fault: str | None = None
        self._rows, self._covered_until = 0, 0.0
        self._weights, self._exercise = weights, cycle(METHOD_MOTIONS)
        self._exercise_at_s, self._relaxed_at_s = 1.0, 0.0
        self._earlier = EarlierSittings(())
        load_kernels(["filter_bank", "moving_average"])  # a fit needs them while the signal is read
        self._fitter = ThreadPoolExecutor(1)
        self._fitting: Future[SittingModel] | None = None

    def __enter__(self) -> Self:
        source, options = self.source, self._options
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._acquisition)
            is_file = not source.is_device
            names = source.names if is_file else renamed(Path(source.label), source.names, options.channel_map or {})
            kinds = source.kinds or ["emg"] * len(names)
            self.sensors = {row: name for row, name in enumerate(names) if kinds[row] == "emg"}
            self._angles = {row: name for row, name in enumerate(names) if kinds[row] == "angle"}
            if options.emg and not is_file:
                self.sensors = {
                    row: name
                    for row, name in enumerate(names)
                    if kinds[row] == "emg"
                    and any(matches(n, p) for p in options.emg for n in (name, source.names[row]))
                }
            if not self.sensors:
                raise DataError(f"{source.label} has no such EMG. Give --emg any of: {', '.join(names)}.")
            self.monitor = Monitor(list(self.sensors.values()), source.rate_hz, source.unit, source.coarse)
            own_names, units = source.source_names or source.names, source.inertial_units
            channels = {
                row: Channel(
                    name, kinds[row], source.rate_hz, units.get(name, source.unit), np.empty(0), own_names[row]
                )
                for row, name in enumerate(names)
                if row in self.sensors or kinds[row] == "other"
            }
            self.angles = AngleCheck(channels, source.label, self._fitter)
            stack.callback(self._fitter.shutdown)
            self._acquisition.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        with self._stack:
            self.finish()

    def begin(self, plan: Plan, person: str | None, names: dict[int, str] | None = None) -> CuedRecording:
        """Begin a recording.

        Args:
            plan: Its cues.
            person: Whose arm it is.
            names: The muscle of each sensor to record, by its row. By default all are, under their own names.
        """
        names = self.sensors if names is None else {row: checked_name(name, "muscle") for row, name in names.items()}
        if self.is_recording or not names or not names.keys() <= self.sensors.keys():
            raise SettingsError("A recording is under way." if self.is_recording else "Choose at least one sensor.")
        made = [joint.channel for joint in self.angles.joints]
        names = names | {row: name for row, name in self._angles.items() if name not in made} | self.angles.rows()
        if len({channel_key(name) for name in (*names.values(), *made)}) < len(names) + len(made):
            raise SettingsError("Two sensors have the same name. Give each its own.")
        person = person or self.source.person
        earlier = earlier_sittings(self.folder, person) if plan.motions else ()
        self._earlier = EarlierSittings([one.recording for one in islice(earlier, MOST_EARLIER)])
        self.cued = CuedRecording(self.source, names, self.folder, person, plan, self.angles.joints)
        self.is_recording = True
        if self._rows and self.source.is_device and plan.motions:
            self.source.prompt({}, now_s := self._rows / self.source.rate_hz)
            self._relaxed_at_s = now_s + _RELAX_S
        return self.cued

    def finish(self) -> None:
        """End the recording, if one is under way."""
        with self.lock:
            if self.cued and self.is_recording:
                self.is_recording = False
                self.cued.close()

    def model(self) -> SittingModel:
        """Make a model of the recording as it stands."""
        assert self.cued is not None
        recorder = self.cued.recorder
        while recorder.written < recorder.rows and not recorder.failure:
            time.sleep(0.01)
        today = LabelledRecording(ReadOptions().read(self.cued.path), self.cued.events)
        model = fit([*(earlier := self._earlier.like(today.recording)), today], self._weights)
        used = [one for one in earlier if one.recording.path.name in model.verdict.earlier]
        return replace(model, examples=[*used, today])

    def step(self) -> None:
        """Wait a moment for samples, and deal with them. It raises when the source or the disk has failed for good."""
        try:
            delivery = self._acquisition.take()
            with self.lock:
                self._receive(delivery)
        except (EmgvisionError, OSError):
            with contextlib.suppress(OSError):  # a full disk may not take the last labels, and keeps those before
                self.finish()
            raise

    def _receive(self, delivery: Delivery) -> None:
        cued, rate_hz = self.cued if self.is_recording else None, self.source.rate_hz
        self.fault, self.has_ended = delivery.fault, self.has_ended or delivery.has_ended
        self._was_lost |= delivery.fault == DISCONNECTED
        if (samples := delivery.samples) is not None:
            span_s = samples.shape[1] / rate_hz
            if cued and self._was_lost and not delivery.fault:
                cued.lose(delivery.arrived_at - span_s - self._covered_until)
            self._was_lost &= bool(delivery.fault)
            # Late samples belong to an earlier time than that of their coming.
            self._covered_until = self._covered_until + span_s if delivery.fault else delivery.arrived_at
            self._rows += samples.shape[1]
            if self._paced:
                self.monitor.push(samples[list(self.sensors)])
            if self._paced and not self.cued:
                self.angles.push(samples)
            if not self.cued:
                self._tense_in_turn(self._rows / rate_hz)
            if cued and self._rows / rate_hz >= self._relaxed_at_s:
                left = None if self._seconds is None else max(0, round(self._seconds * rate_hz) - cued.recorder.rows)
                cued.push(samples[:, :left], self._rows / rate_hz)
                turn = cued.turn if self._paced and cued.plan.ramps else None
                if turn and turn.cue.effort == "usual" and turn.start_s + _STEADY_AFTER_S < cued.now_s < turn.end_s:
                    self.monitor.learn_usual(turn.cue.motions)
        if not cued:
            return
        while not self._paced and not cued.recorder.failure and cued.recorder.rows > cued.recorder.written + rate_hz:
            time.sleep(0.01)
        if cued.recorder.failure:
            raise OSError(cued.recorder.failure.errno, cued.recorder.failure.strerror, str(cued.path))
        if cued.is_idle and cued.may_go_on:
            self._judge_round(cued)
        if cued.is_done or self.has_ended or (self._seconds and cued.now_s >= self._seconds - 0.5 / rate_hz):
            self.finish()

    def _tense_in_turn(self, now_s: float) -> None:
        if now_s >= self._exercise_at_s:
            self._exercise_at_s = now_s + _TENSED_S + _RELAXED_S
            self.source.prompt({next(self._exercise): 1}, now_s)
            self.source.prompt({}, now_s + _TENSED_S)

    def _judge_round(self, cued: CuedRecording) -> None:
        """The fit runs beside the reading, since a device must be read all the while."""
        self._fitting = self._fitting or self._fitter.submit(quietly()(self.model))
        if self._fitting.done() or not self._paced:
            fitting, self._fitting = self._fitting, None
            try:
                verdict = fitting.result().verdict
            except DataError:  # labels that give no model yet
                verdict = None
            except EmgvisionError:  # no further cue would mend it. It is told when the model is made.
                return cued.ask_for(())
            cued.ask_for(to_ask_again(verdict, cued.events, cued.rounds))

    def cue_state(self) -> dict[str, Any] | None:
        """The cue that is on or comes next, and the recording's time."""
        if not (cued := self.cued) or not self.is_recording:
            return None
        turn, answered = cued.turn, sum(turn.outcome == "answered" for turn in cued.turns)
        return {
            "now_s": cued.now_s + min(max(0.0, time.perf_counter() - self._covered_until), _STALL_S / 10),
            "paused": cued.is_paused,
            "pause_reason": cued.pause_reason,
            "judging": cued.is_idle,
            "rounds": cued.rounds,
            "side": cued.plan.side,
            "effort": turn and self.monitor.effort(turn.cue.motions),
            "answered": answered,
            "total": answered + len(cued.waiting) + bool(turn),
            "missed": cued.turns[-1].cue.words if cued.turns and cued.turns[-1].outcome == "no response" else None,
            "has_cues": cued.has_cues,
            "cue": turn
            and {
                "words": turn.cue.words,
                "motions": turn.cue.motions,
                "efforts": EFFORTS[turn.cue.effort],
                "position": turn.cue.position,
                "move": POSITIONS[turn.cue.position] if cued.moves_arm(turn.cue) else None,
                "start_s": turn.start_s,
                "end_s": turn.end_s,
            },
        }

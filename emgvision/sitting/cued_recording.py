"""One recording with its cues. It keeps the signal's own time, and writes the labels as it goes."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.data.excursion import excursion_deg
from emgvision.data.folders import events_path
from emgvision.data.inertial.request import JointSensors
from emgvision.dsp.edges import AFTER_S, BEFORE_S, muscle_edges
from emgvision.errors import EmgvisionError
from emgvision.events import OTHER, POSITION, Event
from emgvision.files import write_json
from emgvision.io.bids import channels_path, write_channels
from emgvision.io.events_table import write_events
from emgvision.io.source import cues_path
from emgvision.live.recorder import Recorder
from emgvision.live.sources.base import Source
from emgvision.recording import Channel, Kind, Recording
from emgvision.sitting.angles import save_angles
from emgvision.sitting.cues import EFFORTS, MOVE_ARM_S, REST_SPREAD_S, Cue, Plan
from emgvision.sitting.folder import CUES_FORMAT_VERSION, person_label

MOST_OFFERS = 3
MAX_GAP_S = 60.0  # a longer loss is written as this much
_REACTION_S = 0.3  # where a cue's own edges cannot be found
_SAVED_EVERY_S = 0.5
_CUT_S = 0.1  # longer than a gap that is bridged
_RAMP_STEP_S = 0.25  # in which a simulated wearer follows a ramp


@dataclass
class TimedCue:
    """A cue that has been given its time.

    Attributes:
        cue: What is asked.
        start_s: When, in the recording.
        go_back: Takes the recording back to the rest before it.
        shown_s: When the page said that it had shown the cue.
        events: Its labels.
        outcome: "answered", "no response" or "interrupted", once it is over.
    """

    cue: Cue
    start_s: float
    go_back: Callable[[], None]
    shown_s: float | None = None
    events: Sequence[Event] = ()
    outcome: str | None = None

    @property
    def end_s(self) -> float:
        return self.start_s + self.cue.hold_s

    @property
    def columns(self) -> dict[str, str]:
        """The further cells of its labels."""
        return {POSITION: self.cue.position} if self.cue.position else {}


class CuedRecording:
    """A recording under way. Only one thread may use it at a time.

    Args:
        source: A connected source.
        names: The name of each of its rows that is recorded, by the row's number.
        folder: Where to write. The file gets the first free run number.
        person: Whose arm it is.
        plan: The cues.
        joints: Those whose inertial sensors are among the rows. Their angles are added at the end.

    Attributes:
        pause_reason: Why it is paused, in words, if it is.
        rounds: How often further cues have been added.
        may_go_on: Whether further cues may still be added, when those so far are over.
    """

    def __init__(
        self,
        source: Source,
        names: dict[int, str],
        folder: Path,
        person: str | None,
        plan: Plan,
        joints: Sequence[JointSensors] = (),
    ) -> None:
        self._source, self.names, self.plan, self._joints = source, names, plan, joints
        self._kinds: list[Kind] = [source.kinds[row] if source.kinds else "emg" for row in names]
        self.rate_hz = source.rate_hz
        self.sensors = [name for name, kind in zip(names.values(), self._kinds, strict=True) if kind == "emg"]
        self._units = [
            source.inertial_units.get(source.names[row], source.unit if kind == "emg" else "deg")
            for row, kind in zip(names, self._kinds, strict=True)
        ]
        stems = (f"{person_label(person)}run-{run:02d}" for run in itertools.count(1))
        taken = {path.name.casefold() for path in folder.rglob("*run-*")}
        stem = next(stem for stem in stems if not any(name.startswith(f"{stem.casefold()}_") for name in taken))
        self.path = folder / f"{stem}_emg.csv"
        self.recorder = Recorder(self.path, list(names.values()), source.rate_hz, self._units, source.simulated)
        source_names = [(source.source_names or source.names)[row] for row in names]
        self._described = list(zip(names.values(), self._kinds, self._units, source_names, strict=True))
        write_channels(self.path, self._described)
        self._angles: dict[str, str] = {}
        self._angle_faults: list[str] = []
        self._left_out: int | None = None  # how many of the source's samples the recording lacks
        self._blank_until = 0
        self._rng = np.random.default_rng(0 if source.simulated else None)
        self.waiting: deque[Cue] = deque(plan.cues(self._rng))
        self.has_cues = bool(self.waiting)
        self.turns: list[TimedCue] = []
        self.turn: TimedCue | None = None
        self.is_paused, self.pause_reason = False, ""
        self.rounds, self.may_go_on = 0, plan.until_good and bool(plan.motions)
        self._began = datetime.now().astimezone().isoformat(timespec="seconds")
        self._recent: list[Array] = []  # since the present turn's rest began
        self._source_s = self._saved_s = self._relaxed_at_s = 0.0
        self._save()

    @property
    def now_s(self) -> float:
        return self.recorder.rows / self._source.rate_hz

    @property
    def is_idle(self) -> bool:
        """Whether its cues so far are over."""
        return self.has_cues and not self.turn and not self.waiting

    @property
    def is_done(self) -> bool:
        return self.is_idle and not self.may_go_on

    @property
    def events(self) -> list[Event]:
        return [event for turn in self.turns for event in turn.events]

    def push(self, samples: Array, source_s: float) -> None:
        """Record the source's newest `samples`, with which it has sent `source_s` of signal in all."""
        self._source_s = source_s
        if self.is_paused or self.is_idle or source_s < self._relaxed_at_s:
            return
        self.recorder.add(own := self._with_cuts_marked(samples[list(self.names)]))
        if self.turn:
            self._recent.append(own)
            if self.now_s >= self.turn.end_s + AFTER_S:
                self._judge(self.turn)
            elif self.now_s > self.turn.start_s and self.now_s - self._saved_s >= _SAVED_EVERY_S:
                self._save()
        if not self.turn and self.waiting:
            self._offer(self.waiting.popleft())

    def _with_cuts_marked(self, samples: Array) -> Array:
        """The arm may have moved in a pause. So the inertial channels get a gap there, which no fusion runs through."""
        first, rate_hz = self.recorder.rows, self._source.rate_hz
        left_out = round(self._source_s * rate_hz) - samples.shape[1] - first
        if self._left_out not in (None, left_out):
            self._blank_until = first + round(_CUT_S * rate_hz)
        self._left_out, self._blank_until = left_out, min(self._blank_until, first + round(_CUT_S * rate_hz))
        samples[np.equal(self._kinds, "other"), : max(0, self._blank_until - first)] = np.nan
        return samples

    def ask_for(self, motions: Sequence[str]) -> None:
        """Add a round with one repetition of each of the `motions`. With none, the recording is done."""
        cues = [cue for motion in motions for cue in self.plan.cues_of(motion)]
        self.waiting.extend(self.plan.shuffled(cues, self._rng))
        self.rounds, self.may_go_on = self.rounds + bool(cues), bool(cues)

    def moves_arm(self, cue: Cue) -> bool:
        """Whether the arm must go to another position for a `cue` that comes next."""
        return bool(cue.position) and cue.position != (self.turns[-1].cue.position if self.turns else "")

    def pause(self, reason: str = "") -> None:
        """Stop recording, for a `reason` other than a person's wish. A cue that is under way comes again."""
        self.is_paused, self.pause_reason = True, reason
        if self.turn:
            self._withdraw(self.turn).go_back()
            self._save()

    def redo(self) -> None:
        """Take the last cue that has begun out of the recording, and give it again."""
        if not self.has_cues or (self.is_idle and self.may_go_on):
            return
        has_begun = self.turn is not None and self.now_s >= self.turn.start_s
        if turn := self.turn and self._withdraw(self.turn):
            turn.go_back()
        if self.turns and not has_begun:
            turn = self.turns.pop()
            if turn.outcome != "answered" and turn.cue in self.waiting:
                self.waiting.remove(turn.cue)
            self.waiting.appendleft(turn.cue)
            turn.go_back()
        self._save()

    def lose(self, gap_s: float) -> None:
        """Note that `gap_s` of signal never came. A cue that it cuts is labelled as far as it got, and comes again."""
        if self.is_paused or self.is_idle:
            return
        if self.turn:
            self._interrupt(self._withdraw(self.turn))
        missing = round(min(gap_s, MAX_GAP_S) * self._source.rate_hz)
        self.recorder.add(np.full((len(self.names), max(0, missing)), np.nan, np.float32))
        self._save()

    def close(self) -> None:
        """Finish the files."""
        if self.turn:
            self._interrupt(self._withdraw(self.turn))
        self.recorder.close()
        if self.recorder.written:
            self._save()
            if self._joints and not self.recorder.failure:
                self._add_angles()
        else:
            for path in (events_path(self.path), channels_path(self.path), cues_path(self.path)):
                path.unlink(missing_ok=True)

    def _add_angles(self) -> None:
        try:
            measured = save_angles(self.path, self._joints, self.events)
        except EmgvisionError as error:  # the recording is whole without them
            self._angle_faults = [str(error)]
            return
        self._angles = {one.channel.name: one.assumed for one in measured.angles}
        self._angle_faults = [*measured.problems, *measured.still, *measured.notes]
        write_channels(self.path, [*self._described, *((name, "angle", "deg", name) for name in self._angles)])
        for turn in self.turns:
            turn.events = [replace(e, angle_deg=measured.size_deg(e) or e.angle_deg) for e in turn.events]
        self._save()

    def summary(self) -> dict[str, Any]:
        """What has been recorded."""
        answered = {turn.cue for turn in self.turns if turn.outcome == "answered"}
        unanswered = [turn.cue for turn in self.turns if turn.outcome == "no response"]
        return {
            "recording": str(self.path),
            "events_table": str(events_path(self.path)) if self.has_cues else None,
            "seconds": self.recorder.written / self._source.rate_hz,
            "events": len(self.events),
            "cues": len(self.turns),
            "no_response": len(unanswered),
            "never_answered": sorted({cue.words for cue in unanswered if cue not in answered}),
            "simulated": self._source.simulated,
            "angles": self._angles,
            "angle_faults": self._angle_faults,
        }

    def _offer(self, cue: Cue) -> None:
        rest_s = self.plan.rest_s + self._rng.uniform(0, REST_SPREAD_S)
        rest_s -= AFTER_S * bool(self.turns and self.turns[-1].end_s + 2 > self.now_s)
        rest_s += MOVE_ARM_S * self.moves_arm(cue)
        self.turn, self._recent = TimedCue(cue, self.now_s + max(rest_s, BEFORE_S), self.recorder.mark()), []
        start_s = self._source_s + self.turn.start_s - self.now_s
        first, last = EFFORTS[cue.effort]
        for after_s in np.arange(0, cue.hold_s, _RAMP_STEP_S if last > first else cue.hold_s).tolist():
            effort = first + (last - first) * after_s / cue.hold_s
            self._source.prompt(dict.fromkeys(cue.motions, effort), start_s + after_s, cue.angle_deg)
        self._source.prompt({}, start_s + cue.hold_s)

    def _withdraw(self, turn: TimedCue) -> TimedCue:
        """The wearer may be in the middle of it. What they do until they have relaxed would be saved as rest."""
        if self.now_s >= turn.start_s - _REACTION_S:
            self._relaxed_at_s = self._source_s + self.plan.rest_s
        self.turn = None
        self.waiting.appendleft(turn.cue)
        self._source.prompt({}, self._source_s)
        return turn

    def _interrupt(self, turn: TimedCue) -> None:
        if self.now_s > turn.start_s:
            turn.events, turn.outcome = self._by_cue(turn, self.now_s), "interrupted"
            self.turns.append(turn)

    def _by_cue(self, turn: TimedCue, until_s: float) -> list[Event]:
        """Labels from the cue alone. They are proposals, since no muscle has confirmed them."""
        onset_s, end_s = turn.start_s + _REACTION_S, min(turn.end_s + _REACTION_S, until_s)
        span = round(onset_s, 3), round(end_s - onset_s, 3)
        return [Event(*span, motion, proposed=True, extra=turn.columns) for motion in turn.cue.motions if span[1] > 0]

    def _judge(self, turn: TimedCue) -> None:
        rate_hz, samples = self._source.rate_hz, np.hstack(self._recent)
        origin_s = self.now_s - samples.shape[1] / rate_hz
        rows = zip(self.names.values(), self._kinds, self._units, samples, strict=True)
        part = Recording(self.path, tuple(Channel(name, kind, rate_hz, unit, row) for name, kind, unit, row in rows))
        cue_s = turn.start_s - origin_s, turn.end_s - origin_s
        if turn.cue.motions == (OTHER,):
            turn.events = [Event(round(turn.start_s, 3), round(turn.cue.hold_s + AFTER_S / 2, 3), OTHER)]
        elif edges := muscle_edges(part.emg(), *cue_s):
            span = round(origin_s + edges[0], 3), round(edges[1] - edges[0], 3)
            turn.events = [
                Event(*span, motion, excursion_deg(part, *edges, motion) or turn.cue.angle_deg, extra=turn.columns)
                for motion in turn.cue.motions
            ]
        turn.outcome = "answered" if turn.events else "no response"
        self.turn = None
        self.turns.append(turn)
        if not turn.events and sum(t.cue == turn.cue and not t.events for t in self.turns) < MOST_OFFERS:
            is_there = bool(self.waiting) and self.waiting[0].position == turn.cue.position
            self.waiting.insert(int(is_there), turn.cue)
        self._save()

    def _save(self) -> None:
        """The table never runs past the samples that are in the file, so that both open after a kill."""
        self._saved_s, written_s = self.now_s, min(self.now_s, self.recorder.written / self._source.rate_hz)
        events = self.events + (self._by_cue(self.turn, written_s) if self.turn else [])
        kept = [replace(e, duration_s=round(min(e.end_s, written_s) - e.onset_s, 3)) for e in events]
        if self.has_cues:
            write_events(events_path(self.path), [event for event in kept if event.duration_s > 0])
        cues = [
            {
                "motions": turn.cue.motions,
                "effort": turn.cue.effort,
                "angle_deg": turn.cue.angle_deg,
                "position": turn.cue.position or None,
                "start_s": round(turn.start_s, 3),
                "end_s": round(turn.end_s, 3),
                "shown_s": turn.shown_s,
                "outcome": turn.outcome,
            }
            for turn in self.turns
        ]
        about: dict[str, Any] = {"began": self._began, "plan": asdict(self.plan)}
        about |= {"joints": {joint.joint: joint.sensors for joint in self._joints}}
        write_json(cues_path(self.path), {"format_version": CUES_FORMAT_VERSION, **about, "cues": cues}, durable=False)

"""What a model is fit for. It is stored in the model, and every export carries it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from statistics import fmean
from typing import Any, Self

log = logging.getLogger(__name__)

GOOD, UNCHECKED, POOR = GRADES = ("good", "unchecked", "poor")
# Shares of one motion's own time. Under the first, its joint would stand still more often than it follows.
LEAST_RIGHT = 0.4
ALIKE_SHARE, TOO_ALIKE_SHARE = 0.1, 0.25  # taken for one other motion: worth a note; and one repetition in four
MOST_MISTAKEN = 0.4  # taken for all the others together, where a wrong pair of motions counts twice


@dataclass(frozen=True)
class Forecast:
    """How one motion fared on repetitions that the fit had not seen.

    Attributes:
        right: The share of its time in which it was commanded.
        taken_for: The share of its time in which another motion was the likeliest, by that one's name.
    """

    right: float
    taken_for: Mapping[str, float] = field(default_factory=dict)

    @property
    def fails(self) -> bool:
        """Whether no joint may follow this motion."""
        shares = self.taken_for.values()
        return self.right < LEAST_RIGHT or max(shares, default=0) >= TOO_ALIKE_SHARE or sum(shares) >= MOST_MISTAKEN

    @property
    def in_words(self) -> str:
        mistakes = "".join(f"; taken for {other} {share:.0%}" for other, share in self.taken_for.items())
        return f"right {self.right:.0%} of its time{mistakes}"

    def without(self, motion: str) -> "Forecast":
        """An estimate for a model that lacks `motion`: the time that was lost to it would be right."""
        others = {other: share for other, share in self.taken_for.items() if other != motion}
        return Forecast(self.right + self.taken_for.get(motion, 0), others)


def failing_motions(forecast: Mapping[str, Forecast]) -> list[str]:
    """A problem in words for each motion of the `forecast` that fails by itself, the worst first."""
    failing = sorted((motion for motion in forecast if forecast[motion].fails), key=lambda one: forecast[one].right)
    return [
        f"{motion} cannot be relied on: {forecast[motion].in_words}. Record it again, each time in the same way and "
        "unlike the others; or leave it out."
        for motion in failing
    ]


@dataclass(frozen=True)
class Verdict:
    """What is known of how well a model fits a person.

    Attributes:
        problems: Why it is not good, each with its remedy. A robot is not armed with any.
        notes: What is worth knowing, and does not make it poor.
        used_labels: Whether it was fitted to that person's labels.
        grade: "good"; "poor"; or "unchecked", where nothing is known to be wrong, and nothing shows that it is right.
        motions: Those that were calibrated. No other is commanded. None means all of the model's.
        forecast: By motion. One with a single repetition has none.
        angles_checked: The motions whose angles were compared with this person's true ones.
        angles_off: By motion, why its angles are known to be wrong. No robot may follow them.
        left_out: The motions that were recorded, and that the user has left out.
        too_weak: The motions that hardly rise over rest.
        positions: The forecast in each arm position that the labels name.
        earlier: The names of the recordings of earlier sittings that add to the fit.
    """

    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    used_labels: bool = False
    grade: str = GOOD
    motions: tuple[str, ...] | None = None
    forecast: Mapping[str, Forecast] = field(default_factory=dict, hash=False)
    angles_checked: tuple[str, ...] = ()
    angles_off: Mapping[str, str] = field(default_factory=dict, hash=False)
    left_out: tuple[str, ...] = ()
    too_weak: tuple[str, ...] = ()
    positions: Mapping[str, Mapping[str, Forecast]] = field(default_factory=dict, hash=False)
    earlier: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.grade not in GRADES:
            raise ValueError("a verdict of an unknown grade")
        if not all(self.positions.values()):
            raise ValueError("an arm position with no forecast")
        if self.problems and self.grade == GOOD:
            object.__setattr__(self, "grade", POOR)

    @property
    def is_good(self) -> bool:
        return self.grade == GOOD

    @property
    def heading(self) -> str:
        return f"The calibration is {self.grade}{'' if self.is_good else ', and cannot arm a robot'}."

    @property
    def to_leave_out(self) -> tuple[str, ...]:
        """The fewest motions without which the others are likely to be good. Empty where none would be left."""
        forecast, chosen = dict(self.forecast), list(self.too_weak)
        while True:
            for motion in chosen:
                forecast = {other: one.without(motion) for other, one in forecast.items() if other != motion}
            if not (failing := [motion for motion, one in forecast.items() if one.fails]):
                return tuple(chosen) if forecast else ()
            chosen.append(min(failing, key=lambda motion: forecast[motion].right))
            forecast = dict(self.forecast)

    def forecast_lines(self) -> list[str]:
        """The forecast in words, a line for each motion and for each arm position."""
        return [*(f"{motion}: {one.in_words}" for motion, one in self.forecast.items()), *self.position_lines()]

    def position_lines(self) -> list[str]:
        """A line on each arm position, with its weakest motion."""
        lines = []
        for position, own in self.positions.items():
            mean, worst = fmean(one.right for one in own.values()), min(own, key=lambda motion: own[motion].right)
            lines.append(
                f"With the arm {position}: right {mean:.0%} of the time. The weakest is {worst}: {own[worst].in_words}"
            )
        return lines

    def no_better_than(self, before: "Verdict | None") -> Self:
        """This verdict, where it has no evidence of its own against what was known to be wrong `before`."""
        if before is None:
            return self
        known_bad = before.problems if before.grade == POOR else ()
        return replace(
            self,
            problems=tuple(dict.fromkeys((*known_bad, *self.problems))),
            grade=max(self.grade, before.grade, key=GRADES.index),
            angles_off={**before.angles_off, **self.angles_off},
            left_out=before.left_out,
        )

    def with_notes(self, *notes: str) -> Self:
        """A copy with these further `notes`."""
        return replace(self, notes=(*self.notes, *notes))

    def unchecked(self, reason: str) -> Self:
        """A copy with a `reason` why it cannot be called good. A poor one stays poor."""
        return replace(self, problems=(*self.problems, reason), grade=POOR if self.grade == POOR else UNCHECKED)

    def for_person(self, owner: str | None, person: str | None) -> Self:
        """The verdict for `person`, where it was reached on `owner`. Either may have no name."""
        if not owner or not person or owner == person:
            return self
        return self.unchecked(f"It was fitted to {owner}, and not to {person}. Calibrate it on {person}.")

    @classmethod
    def of_all(cls, verdicts: Sequence[Self]) -> Self:
        """Join the `verdicts` on several people into one, which is as good as the worst."""
        if len(verdicts) == 1:
            return verdicts[0]
        return cls(
            tuple(problem for verdict in verdicts for problem in verdict.problems),
            tuple(note for verdict in verdicts for note in verdict.notes),
            bool(verdicts) and all(verdict.used_labels for verdict in verdicts),
            max((verdict.grade for verdict in verdicts), key=GRADES.index, default=UNCHECKED),
            angles_off={motion: why for verdict in verdicts for motion, why in verdict.angles_off.items()},
        )

    def to_json(self) -> dict[str, Any]:
        """The object that `emgvision calibrate --json` prints."""
        return {
            "good": self.is_good,
            "verdict": self.grade,
            "used_labels": self.used_labels,
            "problems": list(self.problems),
            "notes": list(self.notes),
            "motions": self.motions and list(self.motions),
            "forecast": {motion: asdict(one) for motion, one in self.forecast.items()},
            "positions": {
                position: {motion: asdict(one) for motion, one in own.items()}
                for position, own in self.positions.items()
            },
            "earlier": list(self.earlier),
            "angles_checked": list(self.angles_checked),
            "angles_off": dict(self.angles_off),
            "left_out": list(self.left_out),
            "too_weak": list(self.too_weak),
            "leave_out": list(self.to_leave_out),
        }


def log_verdict(verdict: Verdict, source: object) -> None:
    for problem in verdict.problems:
        log.warning("The calibration (%s) is %s. %s", source, verdict.grade, problem)
    for note in verdict.notes:
        log.warning("About the calibration (%s): %s", source, note)

"""What a model is fit for. It is stored in the model, and every export carries it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

GOOD, UNCHECKED, POOR = GRADES = ("good", "unchecked", "poor")


@dataclass(frozen=True)
class Forecast:
    """How one motion fared on repetitions that the fit had not seen.

    Attributes:
        right: The share of its time in which it was commanded.
        taken_for: The share of its time in which another motion was the likeliest, by that one's name.
    """

    right: float
    taken_for: Mapping[str, float] = field(default_factory=dict)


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
    """

    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    used_labels: bool = False
    grade: str = GOOD
    motions: tuple[str, ...] | None = None
    forecast: Mapping[str, Forecast] = field(default_factory=dict, hash=False)
    angles_checked: tuple[str, ...] = ()
    angles_off: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.grade not in GRADES:
            raise ValueError("a verdict of an unknown grade")
        if self.problems and self.grade == GOOD:
            object.__setattr__(self, "grade", POOR)

    @property
    def is_good(self) -> bool:
        return self.grade == GOOD

    @property
    def heading(self) -> str:
        return f"The calibration is {self.grade}{'' if self.is_good else ', and cannot arm a robot'}."

    def forecast_lines(self) -> list[str]:
        """Give the forecast in words, a line for each motion."""
        return [
            f"{motion}: right {one.right:.0%} of its time"
            + "".join(f"; taken for {other} {share:.0%}" for other, share in one.taken_for.items())
            for motion, one in self.forecast.items()
        ]

    def unchecked(self, reason: str) -> Self:
        """Give it with a `reason` why it cannot be called good. A poor one stays poor."""
        return replace(self, problems=(*self.problems, reason), grade=POOR if self.grade == POOR else UNCHECKED)

    def for_person(self, owner: str | None, person: str | None) -> Self:
        """Give it for `person`, where it was reached on `owner`. Either may have no name."""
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
        return {
            "good": self.is_good,
            "verdict": self.grade,
            "used_labels": self.used_labels,
            "problems": list(self.problems),
            "notes": list(self.notes),
            "motions": self.motions and list(self.motions),
            "forecast": {motion: asdict(one) for motion, one in self.forecast.items()},
            "angles_checked": list(self.angles_checked),
            "angles_off": dict(self.angles_off),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        problems = tuple(map(str, stored["problems"]))
        if "verdict" not in stored:  # card 2
            return cls(problems).unchecked(
                "It was saved by a release that stored neither its sensors nor whether it had labels. Calibrate again."
            )
        motions = stored["motions"] and tuple(map(str, stored["motions"]))
        forecast = {motion: Forecast(**one) for motion, one in stored["forecast"].items()}
        return cls(
            problems,
            tuple(map(str, stored["notes"])),
            bool(stored["used_labels"]),
            stored["verdict"],
            motions,
            forecast,
            tuple(map(str, stored.get("angles_checked", ()))),
            {str(motion): str(why) for motion, why in stored.get("angles_off", {}).items()},
        )

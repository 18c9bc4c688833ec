"""Which motions to ask for again, and what to change when asking has not helped."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from emgvision.events import Event, only_motions
from emgvision.model.fit import Profile
from emgvision.model.verdict import ALIKE_SHARE, Verdict
from emgvision.sitting.models import SittingModel

# Of its time that a motion is right. Under the first, a further repetition gains most for its time; under the second,
# the sensors or the motions should change.
GOOD_SHARE, USABLE_SHARE = 0.9, 0.7
MORE_REPETITIONS = 2  # the most that are asked of a motion, beyond the two that a forecast needs or the plan's own
MUSCLES = {
    "wrist_flexion": "flexor carpi radialis",
    "wrist_extension": "extensor carpi radialis",
    "pronation": "pronator teres",
    "supination": "supinator",
    "elbow_flexion": "biceps",
    "elbow_extension": "triceps",
    "hand_open": "extensor digitorum",
    "hand_close": "flexor digitorum superficialis",
    "radial_deviation": "abductor pollicis longus",
    "ulnar_deviation": "extensor carpi ulnaris",
}
_NO_MUSCLE = ("emg", "left", "right", "l", "r", "m")  # words in a sensor's name


def weak_motions(verdict: Verdict, least_share: float) -> list[str]:
    """The motions that the `verdict` finds mixed up, or right for under `least_share`, the worst first."""
    forecast = verdict.forecast
    weak = {motion for motion, one in forecast.items() if one.right < least_share}
    weak |= {motion for motion, one in forecast.items() if sum(one.taken_for.values()) >= ALIKE_SHARE}
    weak |= {motion for own in verdict.positions.values() for motion, one in own.items() if one.fails}
    return sorted(weak, key=lambda motion: (forecast[motion].right, motion))


def to_ask_again(verdict: Verdict | None, events: Sequence[Event], rounds: int) -> list[str]:
    """The motions of the next round, or none.

    Args:
        verdict: That on the recording so far. None where no model could be fitted.
        events: Its labels.
        rounds: How many further rounds it has had.
    """
    counts = Counter(event.motion for event in only_motions(events))
    forecast = verdict.forecast if verdict else {}
    if not rounds and (once := [motion for motion in counts if counts[motion] < 2 and motion not in forecast]):
        return once
    # A round that only made a forecast possible does not count.
    limit = MORE_REPETITIONS + (rounds > 0 and max(counts.values(), default=0) <= rounds + 1)
    if rounds >= limit:
        return []
    return [motion for motion in weak_motions(verdict, GOOD_SHARE) if motion in counts] if verdict else list(counts)


def what_to_change(model: SittingModel) -> list[str]:
    """Say which sensor to move, or which motion to leave out, for each motion of `model` that is still weak."""
    card, forecast = model.opened.card, model.verdict.forecast
    if not (weak := weak_motions(model.verdict, USABLE_SHARE)) or not card.usual_fit.profile:
        return []
    channels = model.opened.painter.encoding.channels
    needed = [name for motion in card.classes if (name := _sensor_of(motion, channels))]
    spare = [name for name in _least_needed(card.usual_fit.profile, channels) if name not in needed]
    advice, told = [], set[str]()
    for motion in weak:
        if motion in told:
            continue
        rival = next((other for other, share in forecast[motion].taken_for.items() if share >= ALIKE_SHARE), None)
        told |= {motion, rival or motion}
        problem = f"is taken for {rival}" if rival else f"is right only {forecast[motion].right:.0%} of its time"
        place = f"the {MUSCLES[motion]}" if motion in MUSCLES else f"a muscle that only {motion} works"
        if own := _sensor_of(motion, channels):
            remedy = f'Check that the wearer makes that very motion, and that "{own}" rises in it'
        elif spare:
            remedy = f'Move "{spare.pop(0)}", which adds least, onto {place}'
        else:
            remedy = f"Put a further sensor onto {place}"
        advice.append(f"{motion} {problem}. {remedy}; or leave out {motion}.")
    return advice


def _sensor_of(motion: str, channels: Sequence[str]) -> str | None:
    """The sensor whose name says that it lies on the muscle of `motion`: in full, by its initials, or cut short."""
    muscle = MUSCLES.get(motion, "").split()
    for name in channels if muscle else ():
        words = [word for word in re.findall(r"[^\W\d_]+", name.casefold()) if word not in _NO_MUSCLE]
        has_initials = len(muscle) > 1 and "".join(word[0] for word in muscle) in words
        is_spelled = bool(words) and all(len(a) > 2 and b.startswith(a) for a, b in zip(words, muscle, strict=False))
        if has_initials or is_spelled:
            return name
    return None


def _least_needed(profile: Profile, channels: Sequence[str]) -> list[str]:
    """The sensors that are no motion's strongest, by how little their levels differ between the motions and rest."""
    spreads = np.ptp(np.vstack([profile.rises, np.zeros(len(channels))]), axis=0)
    return [channels[at] for at in np.argsort(spreads).tolist() if at not in profile.rises.argmax(axis=1)]

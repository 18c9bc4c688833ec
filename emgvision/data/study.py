"""Says what has been understood of a study, before anything is fitted to it."""

import logging
from collections import Counter
from collections.abc import Sequence

from emgvision.data.labels.labelled import Labelled
from emgvision.events import motion_classes
from emgvision.tags import PERSON, SITTING

log = logging.getLogger(__name__)

_MOST_PEOPLE = 12  # who get a line of their own


def say_understood(items: Sequence[Labelled]) -> None:
    """Log the people of `items`, their sittings, and their repetitions of each motion."""
    people: dict[str, list[Labelled]] = {}
    for item in items:
        people.setdefault(item.tags.get(PERSON, "unnamed"), []).append(item)
    motions = motion_classes(event.motion for item in items for event in item.events)
    lines = [f"Understood: {len(items)} recording(s) of {len(people)} person(s), with {len(motions)} motion(s)."]
    for person, own in list(people.items())[:_MOST_PEOPLE]:
        counts = Counter(event.motion.casefold() for item in own for event in item.events)
        repetitions = [f"{motion} {counts[motion.casefold()]}" for motion in motions]
        repetitions += [f"{resting} file(s) of rest"] if (resting := sum(item.is_rest for item in own)) else []
        lines.append(
            f"  {person}, {len({item.tags.get(SITTING) for item in own})} sitting(s): {', '.join(repetitions)}"
        )
    lines += [f"  and {len(people) - _MOST_PEOPLE} more"] * (len(people) > _MOST_PEOPLE)
    log.info("%s", "\n".join(lines))

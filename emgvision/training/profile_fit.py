"""Fits what a model learns in closed form: its people's profiles, and its lines for the peak angles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_card import Card
from emgvision.events import class_index
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.overlaps import Combination
from emgvision.runtime.calibration.profiles import Example, cut_examples, fit_profile
from emgvision.runtime.columns.angle_line import FEWEST_ANGLES, fit_line, peak_levels
from emgvision.runtime.columns.features import delayed, smoothed, trace_features
from emgvision.training.data.corpus import Corpus

_MOST_EXAMPLES = 1500
_REST_STEP = 8


def with_profiles(card: Card, corpus: Corpus, combinations: Sequence[Combination]) -> Card:
    """Give a card with a profile of each training person, and one of them all for anybody else.

    Args:
        card: The model's card.
        corpus: The training recordings.
        combinations: The model's combinations. The centre of one that the labels lack is mixed from its motions'.
    """
    tick_s, people = card.signal_encoding("The data").tick_s, list(dict.fromkeys(one.person for one in corpus.train))
    examples: dict[str, list[Example]] = {person: [] for person in people}
    rests: dict[str, list[Array]] = {person: [] for person in people}
    for source, traced in enumerate(corpus.train):
        found, rest = cut_examples(
            corpus.trace(traced), (*traced.events, *traced.others), card.classes, combinations, tick_s
        )
        examples[traced.person] += [replace(example, source=source) for example in found]
        rests[traced.person].append(rest[::_REST_STEP])
    # Anybody else differs as the people do from each other, so here whole people are left out to find the limit.
    everyone = [
        replace(example, source=place) if len(people) > 1 else example
        for place, person in enumerate(people)
        for example in examples[person]
    ]
    rest = np.vstack([part for parts in rests.values() for part in parts])
    common = fit_profile(everyone[:: 1 + len(everyone) // _MOST_EXAMPLES], rest, None, combinations)
    profiles = {
        person: fit_profile(own, np.vstack(rests[person]), common, combinations)
        for person, own in examples.items()
        if len(people) > 1 and any(example.label is not None for example in own)
    }
    return replace(card, profiles=profiles, median_profile=common, angle_lines=_angle_lines(card, corpus, tick_s))


def _angle_lines(card: Card, corpus: Corpus, tick_s: float) -> dict[str, tuple[float, ...]]:
    index = class_index(card.classes)
    rows: dict[str, list[Array]] = {}
    for traced in corpus.train if card.mean_angles_deg else ():
        features, whole = trace_features(corpus.trace(traced))
        smooth = smoothed(features, delayed)
        for event in traced.events:
            first, last = (max(0, round(time_s / tick_s / COLUMN_TICKS)) for time_s in (event.onset_s, event.end_s))
            if event.angle_deg is not None and first < len(smooth) and whole[first : last + 1].all():
                row = np.append(peak_levels(smooth[first : last + 1]), event.angle_deg)
                rows.setdefault(card.classes[index[event.motion.casefold()]], []).append(row)
    tables = {motion: np.array(own) for motion, own in rows.items() if len(own) >= FEWEST_ANGLES}
    return {motion: fit_line(table[:, :-1], table[:, -1]) for motion, table in tables.items()}

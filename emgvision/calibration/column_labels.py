"""What the column head should say at each tick of a corpus, and how much each tick counts.

Labels come from cues, angle sensors or a person's eye, and miss the muscle by some tenths of a second. A live model
that is held to a label that comes first learns to move on no signal, and one held to a late label learns to hesitate.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from emgvision.arrays import Array, change_point
from emgvision.events import Event, class_index
from emgvision.imaging.geometry import spans_px
from emgvision.overlaps import Combination

OUTWARD_S, INWARD_S = 0.4, 0.8  # how far an edge may move
_REST_S = 0.5
_MIN_CONTRAST_DB = 2.0
_RISE_S = 0.6
_NOISE_DB, _FULL_RISE_DB = 2.0, 8.0


def tick_labels(
    power: Array,
    events: Sequence[Event],
    classes: Sequence[str],
    tick_s: float,
    combinations: Sequence[Combination] = (),
) -> Array:
    """Give each tick's place among the combinations; one more for `other`, two more for rest, and -1 for none of them.

    Args:
        power: [ticks, channels, bands].
        events: The motions, and the rows named `other`.
        classes: The model's motions.
        tick_s: The time of a tick.
        combinations: The model's. By default, each motion alone.
    """
    combinations = combinations or [(label,) for label in range(len(classes))]
    level_db, index = _decibels(power.mean(axis=2)), class_index(classes)
    spans = np.rint(spans_px(events, tick_s)).astype(int).clip(0, len(power))
    under_way = np.zeros((len(power), len(classes) + 1), bool)
    for event, (first, stop) in zip(events, spans.tolist(), strict=True):
        before = spans[spans[:, 0] < first, 1]
        after = spans[spans[:, 1] > stop, 0]
        # What lies beside an edge is rest, or another joint's motion that is held all the while.
        before, after = before[before < stop].max(initial=0), after[after > first].min(initial=len(power))
        onset = first + _lag(level_db[before:first], level_db[first:stop], tick_s)
        end = stop - _lag(level_db[stop:after][::-1], level_db[first:stop][::-1], tick_s)
        under_way[onset:end, index.get(event.motion.casefold(), len(classes))] = True
    places = {labels: place for place, labels in enumerate((*combinations, (len(classes),), ()))}
    changes = np.flatnonzero(np.append(True, (under_way[1:] != under_way[:-1]).any(axis=1)))
    labels = [places.get(tuple(np.flatnonzero(row).tolist()), -1) for row in under_way[changes]]
    return np.repeat(labels, np.diff(changes, append=len(power))).astype(np.int16)


def tick_weights(power: Array, tick_s: float) -> Array:
    """Weigh the ticks of `power`, each of `tick_s`: more just after a rise, where control is won or lost.

    The labels play no part, so a fidget counts as much as an onset, and the scores remain probabilities.
    """
    smooth, reach = max(1, round(0.1 / tick_s)), round(_RISE_S / tick_s)
    level_db = uniform_filter1d(_decibels(np.nan_to_num(power).mean(axis=(1, 2))), smooth, origin=(smooth - 1) // 2)
    rise_db = level_db - minimum_filter1d(level_db, reach, origin=(reach - 1) // 2)
    return (1 + rise_db.clip(_NOISE_DB, _FULL_RISE_DB) - _NOISE_DB).astype(np.float16)


def _lag(rest_db: Array, motion_db: Array, tick_s: float) -> int:
    """Ticks from the start of a label to where the muscles are half way, in decibels, from rest to motion.

    It is 0 where that cannot be told: after too short a rest, with too little contrast, or near a dropout.
    """
    outward, rest = round(OUTWARD_S / tick_s), round(_REST_S / tick_s)
    inward = min(round(INWARD_S / tick_s), len(motion_db) // 3)
    if len(rest_db) < outward + rest or not inward:
        return 0
    low = np.median(rest_db[-outward - rest : -outward], axis=0)
    step = np.fmax(np.median(motion_db[inward:-inward], axis=0) - low, 0)
    if not step.max() >= _MIN_CONTRAST_DB:
        return 0
    near = np.concatenate([rest_db[-outward:], motion_db[:inward]])
    share = (near - low)[:, step > 0] @ step[step > 0] / (step @ step)
    if not np.isfinite(share).all():
        return 0
    return change_point(share, 0.5) - outward


def _decibels(power: Array) -> Array:
    return 10 * np.log10(power + 1e-9)

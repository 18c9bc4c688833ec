"""Fits what the column head needs in closed form: its motions' centroids, and the lines for the peak angles."""

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_card import Card
from emgvision.events import class_index
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.runtime.calibration.network_fit import centroids, single_motions
from emgvision.runtime.columns.angle_line import FEWEST_ANGLES, fit_line, peak_levels
from emgvision.runtime.columns.features import delayed, smoothed, trace_features
from emgvision.training.data.corpus import Corpus


def motion_centroids(card: Card, corpus: Corpus) -> Array:
    """Give [motions, features]: the mean features of each motion of `card` in `corpus`."""
    features = [trace_features(corpus.trace(traced))[0] for traced in corpus.train]
    starts = np.cumsum([0, *map(len, features)])
    return centroids(np.vstack(features), *single_motions([traced.events for traced in corpus.train], card, starts))


def angle_lines(card: Card, corpus: Corpus) -> dict[str, tuple[float, ...]]:
    """Fit the line of each motion of `card` that has enough angles in `corpus`."""
    index, tick_s = class_index(card.classes), card.signal_encoding("The data").tick_s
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

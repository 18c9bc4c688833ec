"""Fits the effort line to the training events."""

import numpy as np
import torch
from sklearn.linear_model import Ridge

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.events import Event, class_index
from emgvision.imaging.geometry import frame_spans, spans_px
from emgvision.imaging.stack import Stack
from emgvision.imaging.trace import columns_at
from emgvision.models.detector import as_input
from emgvision.models.effort import EffortLine
from emgvision.training.data.corpus import Corpus

MIN_EVENTS = 5
BLEND_WEIGHT = 0.6
_RIDGE_DB2 = 5.0
_DEAD_DB = 1.0  # a lane this near black is a dead sensor
_MAX_EVENTS = 1000  # of each motion


def fit_effort_line(corpus: Corpus, pool: int) -> EffortLine | None:
    """Fit a ridge regression for each motion that has enough angles. None where no motion has.

    Args:
        corpus: The training recordings, drawn as `stack`.
        pool: How many times the network shrinks its images.
    """
    stack, index = Stack(corpus.card.signal_encoding("The data")), class_index(corpus.card.classes)
    line = EffortLine(torch.from_numpy(stack.lane_rows_px // pool), len(index))
    angled = [(traced, event) for traced in corpus.train for event in traced.events if event.angle_deg is not None]
    for motion, label in index.items():
        own = [(traced, event) for traced, event in angled if event.motion.casefold() == motion]
        angles_deg, levels_db = [], []
        for traced, event in own[:: 1 + len(own) // _MAX_EVENTS]:
            features = _features(line, stack, pool, corpus.values[traced.ticks], event)
            if min(features[: len(line.rows)]) > _DEAD_DB:
                angles_deg.append(event.angle_deg or 0.0)
                levels_db.append(features)
        if len(angles_deg) >= MIN_EVENTS:
            ridge = Ridge(_RIDGE_DB2).fit(levels_db, angles_deg)
            line.slopes[:, label], line.intercepts[label] = torch.from_numpy(ridge.coef_), float(ridge.intercept_)
            line.limits[:, label] = torch.tensor([min(angles_deg), max(angles_deg)])
            line.blend_weight[label] = BLEND_WEIGHT
    return line if line.blend_weight.any() else None


def _features(line: EffortLine, stack: Stack, pool: int, values: Array, event: Event) -> list[float]:
    """What the line sees of an event, in an image that is centred on it."""
    span = spans_px([event], stack.encoding.tick_s)
    start = np.rint(span.mean(axis=1) - IMAGE_PX / 2).astype(int)
    columns = columns_at(values, start, stack)
    xyxy = torch.from_numpy(frame_spans(span - start, stack.heights_px(columns), stack)[0])
    image = as_input(torch.from_numpy(stack.draw(columns, pool)), xyxy.device)
    return line.features(image, xyxy[None])[0, 0].tolist()

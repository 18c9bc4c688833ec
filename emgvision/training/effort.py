"""Fits the effort line to the training events."""

import numpy as np
import torch

from emgvision.boxes import IMAGE_PX
from emgvision.events import class_index
from emgvision.imaging.geometry import frame_spans, spans_px
from emgvision.imaging.stack import Stack
from emgvision.imaging.trace import columns_at
from emgvision.models.detector import as_input
from emgvision.models.effort import EffortLine
from emgvision.training.corpus import Corpus

MIN_EVENTS = 5
SAY = 0.6
_RIDGE_DB2 = 5.0
_MAX_EVENTS = 1000  # of each motion


def fit_effort_line(corpus: Corpus, pool: int) -> EffortLine | None:
    """A ridge regression for each motion with enough angles; None where no motion has."""
    stack, index = Stack(corpus.card.signal_encoding("The data")), class_index(corpus.card.classes)
    line = EffortLine(torch.from_numpy(stack.lane_rows_px // pool), len(index))
    angled = [(take, event) for take in corpus.train for event in take.events if event.angle_deg is not None]
    for motion, label in index.items():
        own = [(take, event) for take, event in angled if event.motion.casefold() == motion]
        rows = []
        for take, event in own[:: 1 + len(own) // _MAX_EVENTS]:
            span = spans_px([event], stack.encoding.tick_s)
            start = np.rint(span.mean(axis=1) - IMAGE_PX / 2).astype(int)
            columns = columns_at(corpus.values[take.ticks], start, stack)
            xyxy = torch.from_numpy(frame_spans(span - start, stack.heights_px(columns), stack)[0])
            image = as_input(torch.from_numpy(stack.draw(columns, pool)), xyxy.device)
            features = line.features(image, xyxy[None])[0, 0].tolist()
            if min(features[: len(line.rows)]) > 1:  # no sensor is dead
                rows.append([event.angle_deg, *features])
        if len(rows) >= MIN_EVENTS:
            table = torch.tensor(rows, dtype=torch.float64)
            means = table.mean(dim=0)
            angles, levels = (table - means)[:, 0], (table - means)[:, 1:]
            slopes = torch.linalg.solve(levels.T @ levels + _RIDGE_DB2 * torch.eye(len(levels.T)), levels.T @ angles)
            line.slopes[:, label], line.intercepts[label] = slopes, means[0] - means[1:] @ slopes
            line.limits[:, label], line.say[label] = torch.stack(table[:, 0].aminmax()), SAY
    return line if line.say.any() else None

"""Corrects the class priors of a model with no column head for a new person, with no labels.

A new person's motions fall off-centre among the model's classes, so that one class takes over its neighbour's. A
calibration holds every motion about equally often, and that is enough to move the borders back.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.detection.network import Network
from emgvision.detection.scanning import find_events
from emgvision.imaging.geometry import spans_px
from emgvision.imaging.trace import Painter, Trace, columns_at

MAX_BIAS = 3.0  # in log odds: enough to settle a doubt, too little to overturn a clear result
MAX_SHARE = 2.6  # a motion found this many times its fair share shows that the calibration was not even
_ANY_MOTION = 0.2


class Biased:
    """A network whose class odds are scaled. The probability of there being any motion stays as it was."""

    def __init__(self, network: Network, bias: Array) -> None:
        self.card, self.shrink = network.card, network.shrink
        self._network, self._odds = network, np.exp(bias).astype(np.float32)

    def __call__(self, images: Array) -> Sequence[Array]:
        boxes, scores, *rest = self._network(images)
        scaled = scores * self._odds
        scaled *= scores.sum(axis=2, keepdims=True) / np.maximum(scaled.sum(axis=2, keepdims=True), 1e-12)
        return [boxes, scaled, *rest]


def biased(network: Network, bias: Array | None) -> Network:
    """Give `network` with `bias` added to each class's log odds. With None it is unchanged."""
    return network if bias is None else Biased(network, bias)


def class_bias(traces: Iterable[Trace], painter: Painter, network: Network) -> Array | None:
    """Give the bias that evens out what `network` finds in `traces`, as `painter` draws them.

    It is None where they have too few motions, or too uneven ones, to say.
    """
    rows = [row for trace in traces for row in _event_log_odds(trace, painter, network)]
    return even_out(np.array(rows).reshape(-1, len(network.card.classes)))


def even_out(log_odds: Array) -> Array | None:
    """Give what to add to each class's `log_odds` [events, classes], for all to be equally likely overall."""
    events, classes = log_odds.shape
    if events < classes or np.bincount(log_odds.argmax(axis=1)).max() > min(MAX_SHARE / classes, 0.7) * events:
        return None
    bias = np.zeros(classes)
    for _ in range(200):
        odds = np.exp(log_odds + bias)
        share = (odds / odds.sum(axis=1, keepdims=True)).mean(axis=0)
        bias -= 0.5 * (np.log(classes * share) + 0.02 * bias)
        bias = (bias - bias.mean()).clip(-MAX_BIAS, MAX_BIAS)
    return bias


def _event_log_odds(trace: Trace, painter: Painter, network: Network) -> list[Array]:
    events = find_events(trace, painter, network, _ANY_MOTION, hop_px=IMAGE_PX // 4)[0]
    usual_s = np.median([event.duration_s for event in events] or [0])
    rows = []
    for centre in spans_px([event for event in events if event.duration_s > usual_s / 2], painter.encoding.tick_s).mean(
        axis=1
    ):
        places = np.array([0.35, 0.5, 0.65]) * IMAGE_PX
        columns = columns_at(trace.values, np.rint(centre - places).astype(int), painter)
        boxes, scores, *_ = network(painter.draw(columns, network.shrink))
        over = (boxes[..., 0] < places[:, None]) & (boxes[..., 2] > places[:, None])
        total = (scores * over[..., None]).sum(axis=(0, 1)) + 1e-9
        rows.append(np.log(total / total.sum()))
    return rows

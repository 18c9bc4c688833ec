"""What a `WindowController` reads a signal with: the boxes, or a baseline."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, best_candidates
from emgvision.control.window_controller import WindowScores
from emgvision.dsp.kernels import load_kernels
from emgvision.imaging.trace import Painter, Trace, TraceBuilder, columns_at
from emgvision.model.angles import settle_angles
from emgvision.model.baseline import BaselineWindows
from emgvision.model.boxes.network import Network
from emgvision.model.feature_windows import voted


class BaselineFollower:
    def __init__(self, windows: BaselineWindows, votes: int) -> None:
        self._windows, self._votes = windows, votes
        self._recent: deque[Array] = deque(maxlen=votes)

    def push(self, samples: Array) -> Trace:
        self._trace = self._windows.keep(*self._windows.leveller.push(samples))
        return self._trace

    def read(self, ticks_ago: int) -> WindowScores:
        probabilities, angles = self._windows.judge(self._trace.values[[-1 - ticks_ago]])
        self._recent.append(probabilities[0])
        scores = voted(np.array(self._recent), self._votes)[-1, :-1]
        return WindowScores(scores, float(np.maximum(0, angles[0, scores.argmax()])), angles[0, len(scores) :].tolist())


class BoxFollower:
    """The motion in progress is the best of the boxes that go on past the right edge."""

    def __init__(self, tracer: TraceBuilder, painter: Painter, network: Network) -> None:
        self._tracer, self._painter, self._network = tracer, painter, network
        self._recent: Array | None = None
        load_kernels(["draw_stack"])

    def push(self, samples: Array) -> Trace:
        trace = self._tracer.push(samples)
        self._recent = (
            trace.values if self._recent is None else np.concatenate([self._recent[-IMAGE_PX:], trace.values])
        )
        return trace

    def read(self, ticks_ago: int) -> WindowScores:
        assert self._recent is not None
        start = np.array([len(self._recent) - ticks_ago - IMAGE_PX])
        image = self._painter.draw(columns_at(self._recent, start, self._painter), self._network.shrink)
        return ongoing_motion([output[0] for output in self._network(image)], self._network, self._painter)


def ongoing_motion(outputs: Sequence[Array], network: Network, painter: Painter) -> WindowScores:
    """Read the motion at an image's right edge from the `outputs` of `network`. `painter` drew the image."""
    xyxy, scores, angles, ongoing = outputs
    best = int(np.argmax(scores.sum(axis=1) * ongoing))
    row = slice(best, best + 1)
    box = best_candidates(xyxy[row], scores[row], angles[row], ongoing[row], min_score=-1)
    angles_deg = settle_angles(box, network.card, painter.baseline_px).angles_deg
    return WindowScores(scores[best] * ongoing[best], float(angles_deg[0]) if len(box) else np.nan)

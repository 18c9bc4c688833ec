import math
from dataclasses import replace

import numpy as np
import pytest

from emgvision.boxes import Boxes, hard_nms, soft_nms
from emgvision.model.boxes.votes import Votes


def scored(xyxy, scores):
    return replace(Boxes.labelled(xyxy, range(len(scores))), scores=np.array(scores, np.float32))


def test_soft_nms_by_hand():
    boxes = scored([[0, 0, 10, 10], [0, 0, 10, 5], [20, 0, 30, 10], [0, 0, 10, 10]], [0.9, 0.8, 0.5, 0.85])
    kept = soft_nms(boxes, sigma=0.5, min_score=0.1)
    # The copy falls to 0.85 exp(-2) = 0.115, and under 0.1 once the half box has been kept.
    assert kept.labels.tolist() == [0, 2, 1]
    assert kept.scores == pytest.approx([0.9, 0.5, 0.8 * math.exp(-0.25 / 0.5)])
    assert hard_nms(boxes, max_iou=0.4).labels.tolist() == [0, 2]


def test_soft_nms_with_no_boxes_and_with_boxes_of_no_width():
    assert len(soft_nms(scored([], []))) == 0
    assert soft_nms(scored([[5, 0, 5, 9], [5, 0, 5, 9]], [0.6, 0.7])).scores == pytest.approx([0.7, 0.6])


def joined(spans, ticks=3000, missing=slice(0), relabel=lambda start, label: label):
    votes, gaps = Votes(ticks, 2), np.zeros(ticks, bool)
    gaps[missing] = True
    for start in range(-224, ticks - 224 + 56, 56):
        seen = [
            (max(0, a - start), min(448, b - start), relabel(start, label))
            for a, b, label in spans
            if a < start + 448 and b > start
        ]
        votes.add(
            start, Boxes.labelled([[a, 0, b, 99] for a, b, _ in seen], [label for *_, label in seen], [30] * len(seen))
        )
    return [
        (round(100 * e.onset_s), round(100 * e.end_s), "ab".index(e.motion)) for e in votes.events("ab", 0.01, gaps)
    ]


@pytest.mark.parametrize(
    "spans",
    [
        [],
        [(400, 500, 0)],
        [(300, 2500, 1)],
        [(0, 100, 0), (2900, 3000, 1)],
        [(0, 3000, 0)],
        [(500, 700, 0), (700, 900, 1)],
        [(500, 700, 0), (700, 900, 0)],
    ],
    ids=[
        "rest",
        "across an edge",
        "longer than a window",
        "first and last sample",
        "all",
        "back to back",
        "twice, back to back",
    ],
)
def test_each_motion_is_one_event(spans):
    assert joined(spans) == spans


def test_one_window_of_another_opinion_does_not_split_a_motion():
    assert joined([(500, 900, 0)], relabel=lambda start, label: int(start == 448)) == [(500, 900, 0)]


def test_a_long_dropout_is_in_no_event_and_a_short_one_splits_none():
    assert joined([(500, 900, 0)], missing=slice(600, 700)) == [(500, 600, 0), (700, 900, 0)]
    assert joined([(500, 900, 0)], missing=slice(600, 610)) == [(500, 900, 0)]

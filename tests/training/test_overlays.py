import random

import numpy as np
import pytest

from emgvision.boxes import IMAGE_PX
from emgvision.events import Event
from emgvision.imaging.settings import Encoding
from emgvision.model.card import Card
from emgvision.model.traced_recordings import TracedRecording
from emgvision.training.data.overlays import HOLD_SHARE, Overlays, held_motions
from emgvision.training.data.splicing import Mark, Splicer

ENCODING = Encoding.plan("stack", ["a", "b"], "mV", 1000)
CARD = Card(("wrist_flexion", "pronation", "supination"), ENCODING, (0, 1, 1))
PIXELS = np.arange(4, IMAGE_PX + 1, 4)


@pytest.mark.parametrize(
    ("events", "held"),
    [
        ([Event(1, 20, "Pronation"), Event(5, 2, "wrist_flexion")], [1, 2]),
        ([Event(1, 20, "wrist_flexion"), Event(5, 2, "pronation")], [0]),
        ([Event(1, 20, "pronation"), Event(1, 20, "wrist_flexion")], []),  # a compound motion
        ([Event(1, 4, "pronation"), Event(2, 1, "wrist_flexion")], []),  # within one image
        ([Event(1, 20, "pronation"), Event(22, 2, "wrist_flexion")], []),
    ],
)
def test_a_joint_is_held_where_it_outlasts_an_image_and_another_motion(events, held):
    assert held_motions([events], CARD) == held


def overlaid(mark, count=400, blank=0):
    """Windows of rest, at a power of 1. In the one single motion to add, the second sensor has a power of 11."""
    values, tick_s = np.ones((1000, 2, 3), np.float32), ENCODING.tick_s
    values[400:550, 1] = 11
    traced = TracedRecording("x", "", (Event(400 * tick_s, 150 * tick_s, "pronation"),), 0, np.zeros((1000, 2), bool))
    overlays = Overlays(values, Splicer([traced], CARD.classes, tick_s, 4), CARD, [], [1])
    windows, marks = np.ones((count, len(PIXELS), 2, 3), np.float32), [[mark] for _ in range(count)]
    windows[:, :blank] = np.nan
    overlays.apply(windows, marks, np.zeros(count, int), np.ones((1, 2, 3), np.float32), random.Random(0))
    return [(window, own[1]) for window, own in zip(windows, marks, strict=True) if len(own) > 1]


def test_a_held_motion_works_for_as_long_as_its_label_lasts():
    holds = overlaid(Mark(200, 260, 0, 30.0))
    assert len(holds) == pytest.approx(400 * HOLD_SHARE, abs=30)
    for window, hold in holds:
        assert (hold.label, np.isnan(hold.angle_deg)) == (1, True)
        assert hold.stop - hold.first > IMAGE_PX - 1
        assert (window[(hold.first + 1 < PIXELS) & (hold.stop - 1 > PIXELS), 1] >= 4).all()
        assert (window[(hold.first - 1 > PIXELS) | (hold.stop + 1 < PIXELS), 1] == 1).all()
        assert (window[:, 0] == 1).all()
    assert {(hold.first > 0, hold.stop < IMAGE_PX) for _, hold in holds} == {(0, 0), (0, 1), (1, 0)}


def test_nothing_is_held_on_a_joint_that_moves_or_where_there_is_no_signal():
    assert not overlaid(Mark(200, 260, 2, 30.0))
    assert not overlaid(Mark(200, 260, 0, 30.0), blank=10)

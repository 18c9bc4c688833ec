import numpy as np
import pytest
import torch
from emgvision.training.effort_fit import BLEND_WEIGHT, fit_effort_line

from emgvision import Event
from emgvision.data.model_card import Card
from emgvision.data.tracing import TracedRecording
from emgvision.imaging.settings import Encoding
from emgvision.imaging.stack import Stack
from emgvision.models.detector import as_input
from emgvision.training.data.corpus import Corpus

ENCODING = Encoding.plan("stack", ["EMG 1", "EMG 2"], "mV", 1000, window_s=4.48)
LEVELS_DB = np.linspace(-10, 10, 21)


def corpus(levels_db):
    """The angle of "a" is 40 degrees, and 2 more for each decibel of the first muscle. "b" has no angles."""
    values = np.full((500 * len(levels_db), 2, 3), 0.01, np.float32)
    for index, level_db in enumerate(levels_db):
        values[500 * index + 100 : 500 * index + 300, 0] = 10 ** (level_db / 10)
    events = tuple(Event(5 * index + 1, 2, "a", 40 + 2 * level) for index, level in enumerate(levels_db))
    return Corpus(
        Card(("a", "b"), ENCODING), values, [TracedRecording("x", "", events, 0, np.zeros((len(values), 2), bool))], []
    )


@pytest.mark.parametrize(
    ("level_db", "other", "expected"),
    [(5, 0.01, BLEND_WEIGHT * 50), (19, 0.01, BLEND_WEIGHT * 60), (5, np.nan, 0)],
    ids=["on the line", "no further than in training", "silent with a dead sensor"],
)
def test_the_line_follows_the_level(level_db, other, expected):
    columns = np.full((1, 112, 2, 3), other, np.float32)
    columns[:, :, 0] = 10 ** (level_db / 10)
    image = as_input(torch.from_numpy(Stack(ENCODING).draw(columns, 4)), "cpu")
    angles = fit_effort_line(corpus(LEVELS_DB), 4)(image, torch.tensor([[[100.0, 0, 300, 9]]]), torch.zeros(1, 1, 2))
    assert angles.flatten().tolist() == pytest.approx([expected, 0], abs=0.3)


def test_too_few_angles_give_no_line():
    assert fit_effort_line(corpus(LEVELS_DB[:4]), 4) is None

import numpy as np
import pytest

from emgvision import Event
from emgvision.arrays import runs
from emgvision.model.fitting.clips import tick_labels
from emgvision.training.decider.episodes import column_weights

TICK_S = 0.01


def power(*spans, height=30):
    """Ten seconds of two muscles, of which the first works in `spans` of ticks."""
    values = np.random.default_rng(0).gamma(20, 1 / 20, (1000, 2, 3))
    for start, stop in spans:
        values[start:stop, 0] *= height
    return values


def spans_of(values, *events):
    labels = tick_labels(values, events, ["a", "b"], TICK_S)
    return [span for label in (0, 1) for span in runs(labels == label)]


@pytest.mark.parametrize("muscle", [(335, 630), (280, 570)], ids=["a cue comes first", "the muscle comes first"])
def test_edges_move_to_the_muscle(muscle):
    assert spans_of(power(muscle), Event(3, 3, "A")) == [muscle]


def test_edges_stay_where_the_muscle_does_not_show_them():
    assert spans_of(power(), Event(3, 3, "a")) == [(300, 600)]
    assert spans_of(power((220, 780)), Event(5, 3, "b"), Event(2, 3, "a")) == [(220, 500), (500, 780)]
    assert spans_of(power((30, 1000)), Event(0, 10, "a")) == [(0, 1000)]
    lost = power((335, 630))
    lost[310:315] = np.nan
    assert spans_of(lost, Event(3, 3, "a")) == [(300, 630)]


def test_the_moments_after_a_rise_count_most():
    weights = column_weights(power((300, 600))[::5])
    assert weights[[20, 59, 66, 90, 126]].tolist() == [1, 1, 7, 1, 1]

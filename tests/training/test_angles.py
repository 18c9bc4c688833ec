import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

from emgvision.dsp.moments import decider_features
from emgvision.model.angles import estimated_curve, peak_angles_deg
from emgvision.model.card import Angles, Card
from emgvision.training.angles import peaks
from emgvision.training.angles.fitting import AngleFitter
from emgvision.training.angles.peaks import Movements, regression
from emgvision.training.data.corpus import Corpus
from emgvision.training.networks.curve import CurveNetwork


def movements(recordings, levels_db, angles_deg, is_compound=False):
    count = len(angles_deg)
    parts = recordings, np.zeros(count, int), np.broadcast_to(is_compound, count), angles_deg, levels_db
    return Movements(*map(np.asarray, parts))


def estimates(model, levels_db, is_compound=False):
    card, count = Card(("a",), None, angles=Angles(max_deg={"a": 99}, peaks=model)), len(levels_db)
    return peak_angles_deg(levels_db, np.zeros((1, 1)), np.zeros(count, int), np.array(is_compound), card, {})[:, 0]


def test_with_one_movement_in_each_recording_the_regression_is_scikit_learns_ridge(monkeypatch):
    monkeypatch.setattr(peaks, "_OVERALL_RIDGE_DB2", 1e12)
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 3, (30, 4))
    angles = 40 + 2 * levels[:, 0] + rng.normal(size=30)
    model = regression(movements(np.arange(30), levels, angles), np.full(4, -20), 1, 30, 1)
    reference = Ridge(30 / (1 - peaks.OFFSET_SHARE)).fit(levels, angles)
    np.testing.assert_allclose(estimates(model, levels), reference.predict(levels), atol=0.01)


def test_the_slope_comes_from_within_recordings_and_compound_movements_have_their_own_level():
    """Within each recording a decibel is worth a degree. Between them the offsets say the opposite."""
    efforts, recordings = np.tile(np.linspace(-6, 6, 20), 3), np.repeat([0, 1, 2], 20)
    levels, angles = efforts + np.repeat([-3, 3, 15], 20), 40 + efforts + np.repeat([5, -5, -10], 20)
    model = regression(movements(recordings, levels[:, None], angles, recordings == 2), np.full(1, -20), 1, 3, 1)
    low, high = estimates(model, np.array([[-4.0], [4.0]]))
    assert (high - low) / 8 == pytest.approx(1, abs=0.1)
    assert estimates(model, np.array([[15.0]]), True) == pytest.approx(30, abs=0.1)


@pytest.mark.slow
def test_the_curve_is_the_same_in_torch_in_numpy_and_taken_over():
    torch.manual_seed(0)
    moments = np.random.default_rng(0).uniform(0.2, 1, (60, 7)).astype("f")
    features = decider_features(moments)
    of_features, of_angles = np.array([features.mean(axis=0), features.std(axis=0)]), np.array([[170.0], [40]])
    network = CurveNetwork(of_features, of_angles)
    expected = 170 + 40 * network(torch.from_numpy((features - of_features[0]) / of_features[1])[None])[0].detach()
    other = CurveNetwork(of_features + 1, of_angles * 2)
    other.take_over(network.stored())
    for curve in (network.stored(), other.stored()):
        card = Card(("a",), None, angles=Angles(spans_deg={"knee": (0, 360)}, curve=curve))
        np.testing.assert_allclose(estimated_curve(moments, card), expected, atol=0.01)
    assert np.ptp(expected.numpy()) > 1


@pytest.mark.slow
def test_a_curve_that_training_could_not_learn_is_marked_as_off(model):
    fitter, card = (
        AngleFitter(Corpus(model.card, np.empty(0), [], []), 1, None, 0),
        model.card.with_angles(off={}),
    )
    joints = {"wrist angle": {"r2": 0.1, "mae_deg": 20}, "elbow angle": {"r2": 0.1, "mae_deg": 2}}
    assert list(fitter.final(card, {"joints": joints}).angles.off) == ["wrist_flexion", "wrist_extension"]

from dataclasses import replace

import numpy as np
import pytest

from emgvision.dsp.moments import amplified, powers
from emgvision.model.decider.network import read_stored, shipped_decider
from emgvision.model.fitting.clips import Clip, mixed
from emgvision.model.fitting.profile import fit_profile
from emgvision.training.decider.changes import near_miss
from emgvision.training.decider.tuning import _Person, tune_decider

PATTERNS = np.array([[9, 3, 1, 1], [1, 9, 3, 1], [1, 1, 9, 3], [3, 1, 1, 9]])  # amplitudes over rest


def clip_of(label, rng, amplitudes=None):
    """Two seconds of rest on each side of three seconds of a motion, on four sensors that share no signal."""
    moments = np.hstack([rng.gamma(20, 0.01 / 20, (140, 12)), rng.normal(0, 0.003, (140, 6))]).astype(np.float32)
    moments[40:100] = amplified(moments[40:100], PATTERNS[label] if amplitudes is None else amplitudes)
    return Clip(moments, (label,), 40, 100)


def test_a_near_miss_is_as_strong_as_its_motion_and_leaves_its_rest():
    rng = np.random.default_rng(0)
    clip = clip_of(0, rng)
    made = near_miss(clip, clip_of(2, rng), rng)
    assert powers(made.moments).sum() == pytest.approx(powers(clip.moments).sum(), rel=1e-4)
    assert powers(made.moments[40:100])[:, 1:].sum() > 1.5 * powers(clip.moments[40:100])[:, 1:].sum()
    np.testing.assert_array_equal(made.moments[:40], clip.moments[:40])


def test_the_spread_of_the_levels_is_measured_apart_from_the_effort():
    rng = np.random.default_rng(0)
    gains_db = rng.normal(0, 2, (80, 4)) + rng.normal(0, 5, (80, 1))
    clips = [clip_of(0, rng, PATTERNS[0] * 10 ** (row / 20)) for row in gains_db]
    assert _Person(clips)._spread_db == pytest.approx(2 * np.sqrt(3 / 4), rel=0.1)  # the mean of four takes a quarter


@pytest.mark.slow
def test_a_tuned_decider_still_refuses_a_movement_that_is_nearly_a_motion():
    rng = np.random.default_rng(0)
    clips = [clip_of(label, rng) for _ in range(2) for label in range(4)]
    profile = fit_profile(clips)
    tuned = tune_decider([clips], profile, 60, None, 0)
    assert not np.array_equal(tuned.first, shipped_decider().first)
    assert read_stored(clip_of(0, rng).moments, profile, tuned)[60:100, 0].min() > 0.8
    assert read_stored(clip_of(0, rng, np.array([9, 3, 2, 2])).moments, profile, tuned)[60:100, :4].max() < 0.5


def test_a_mixed_pair_is_given_a_wider_spread_than_its_sums_have():
    rng = np.random.default_rng(0)
    singles = [[clip_of(label, rng) for label in (0, 2)] for _ in range(2)]
    clips = [clip for parts in singles for clip in (*parts, mixed(parts))]
    widened, plain = (fit_profile(own).statistics for own in (clips, [replace(c, is_mixed=False) for c in clips]))
    np.testing.assert_array_equal(widened[:2], plain[:2])
    assert (widened[2, :2] > plain[2, :2]).all()


def test_pairs_that_were_only_mixed_keep_the_shipped_decider():
    rng = np.random.default_rng(0)
    singles = [[clip_of(label, rng) for label in (0, 2)] for _ in range(2)]
    recorded = [clip for parts in singles for clip in parts]
    profile = fit_profile([*recorded, *map(mixed, singles)])
    np.testing.assert_array_equal(tune_decider([recorded], profile, 5, None, 0).first, shipped_decider().first)

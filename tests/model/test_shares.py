import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from emgvision.dsp.moments import decider_features, powers
from emgvision.model.decider.shares import _best_sum, additive


@given(st.integers(0, 10_000))
def test_the_best_sum_of_two_is_that_of_scipy(seed):
    first, second, target = np.random.default_rng(seed).normal(0.3, 1, (3, 6))
    *factors, explained = _best_sum(first @ target, first @ first, second @ target, second @ second, first @ second)
    expected, error = nnls(np.column_stack([first, second]), target)
    np.testing.assert_allclose(factors, expected, atol=1e-9)
    np.testing.assert_allclose(target @ target - explained, error**2, atol=1e-9)


def test_features_become_the_powers_and_covariances_that_they_came_from():
    moments = np.array([[1, 2, 3, 4, 5, 6, -2.5]], np.float32)
    own = powers(moments)[0]
    expected = [*own.sum(axis=1), *own[:, 0], *own[:, -1], -2.5]
    np.testing.assert_allclose(additive(decider_features(moments))[0], expected, rtol=1e-4)

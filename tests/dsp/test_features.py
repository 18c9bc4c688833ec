import numpy as np
import pytest
from scipy.signal import lfilter

from emgvision.dsp import features

WINDOW = np.array([1.0, -2.0, 3.0, 4.0])


@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        (features.mav, 2.5),
        (features.iemg, 10),
        (features.rms, 7.5**0.5),
        (features.variance, 10),
        (features.waveform_length, 3 + 5 + 1),
        (features.zero_crossings, 2),
        (lambda x: features.zero_crossings(x, threshold=4), 1),
        (features.slope_sign_changes, 1),
        # The spectrum is 6, -2 + 6i and 2, whose squared magnitudes are 36, 40 and 4, at 0, 25 and 50 Hz.
        (features.fft_rms, (80 / 3) ** 0.5),
        (features.fft_mean, (8 + 40**0.5) / 3),
        (lambda x: features.mean_frequency(x, 100), (40 * 25 + 4 * 50) / 80),
        (lambda x: features.median_frequency(x, 100), 25),
        # The lags are 30 and -2 - 6 + 12.
        (lambda x: features.autoregression(x, order=1)[..., 0], 4 / 30),
    ],
)
def test_each_feature_matches_a_hand_calculation(feature, expected):
    np.testing.assert_allclose(feature(np.tile(WINDOW, (3, 2, 1))), np.full((3, 2), expected))


def test_ar4_recovers_the_process():
    coefficients = np.array([0.5, -0.3, 0.2, -0.1])
    signal = lfilter([1], np.append(1, -coefficients), np.random.default_rng(0).normal(size=100_000))
    np.testing.assert_allclose(features.autoregression(signal), coefficients, atol=0.01)


@pytest.mark.parametrize("name", features.FEATURES)
def test_a_window_of_zeros_gives_finite_features(name):
    assert np.isfinite(features.FEATURES[name](np.zeros((1, 2, 16), np.float32), 1000)).all()

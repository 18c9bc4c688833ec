from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision.dsp.levels import MomentMeter
from emgvision.dsp.moments import amplified, channel_pairs, of_channels

BANDS = np.random.default_rng(0).normal(size=(3, 5, 700)).astype(np.float32)


def measured(bands, rate_hz=1000, cuts=(), missing=None):
    meter, missing = (
        MomentMeter(rate_hz, np.ones(bands.shape[1]), np.arange(bands.shape[1])),
        np.zeros(bands.shape[1:], bool) if missing is None else missing,
    )
    return np.vstack([meter.push(bands[..., a:b], missing[:, a:b]) for a, b in pairwise([0, *cuts, bands.shape[2]])])


def test_a_row_holds_the_powers_and_covariances_of_its_last_tenth_of_a_second():
    window, row = BANDS[..., 100:200], measured(BANDS)[3]
    np.testing.assert_allclose(row[:15], np.square(window).mean(axis=2).T.ravel(), rtol=1e-5)
    expected = [(window[:, a] * window[:, b]).sum() / 100 for a, b in channel_pairs(5)]
    np.testing.assert_allclose(row[15:], expected, atol=1e-5)


@given(st.sampled_from([200, 464, 1259.259]), st.sets(st.integers(1, 699)))
def test_chunks_of_any_size_give_the_same_rows(rate_hz, cuts):
    np.testing.assert_allclose(measured(BANDS, rate_hz, sorted(cuts)), measured(BANDS, rate_hz), atol=1e-5)


def test_gains_and_orders_act_on_moments_as_they_do_on_the_signal():
    gains, order = np.array([1, 2, -3, 0.5, 1], np.float32), np.array([4, 0, 2])
    np.testing.assert_allclose(amplified(measured(BANDS), gains), measured(BANDS * gains[:, None]), atol=1e-4)
    np.testing.assert_allclose(of_channels(measured(BANDS), order), measured(BANDS[:, order]), atol=1e-5)


def test_a_gap_spoils_only_its_own_channel_and_rows():
    missing = np.zeros((5, 700), bool)
    missing[2, 120] = True
    rows, places = np.nonzero(np.isnan(measured(BANDS, missing=missing)))
    assert set(rows) == {2, 3}
    assert set(places) == {6, 7, 8, *(15 + np.flatnonzero((channel_pairs(5) == 2).any(axis=1)))}


@pytest.mark.parametrize(("channels", "pairs"), [(1, 0), (2, 1), (8, 28), (16, 120), (17, 119), (64, 128)])
def test_all_pairs_are_taken_up_to_16_channels_and_then_neighbours(channels, pairs):
    assert len({tuple(pair) for pair in channel_pairs(channels)}) == len(channel_pairs(channels)) == pairs

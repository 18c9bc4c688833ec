from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, iirnotch, sos2tf, sosfilt, sosfreqz, welch

from emgvision.dsp.filters import (
    Cleaner,
    Filter,
    band_pass,
    cleaning_sections,
    emg_band_hz,
    frequency_response,
    notch,
    notches_hz,
    run_sections,
)
from emgvision.dsp.spectrum import find_mains_hz, power_spectrum
from emgvision.missing import GapFinder

RATE = 2000.0
TIMES = np.arange(8000) / RATE
NOISE = np.random.default_rng(0).normal(size=(2, 8000))


def clean(samples):
    return Cleaner(len(samples), RATE, emg_band_hz(RATE), notches_hz(60, 450), coarse=False).push(samples)


@pytest.mark.parametrize(
    ("hertz", "low", "high"),
    [(2, 0, 0.02), (20, 0.69, 0.72), (50, 0, 0.01), (60, 0, 0.01), (120, 0, 0.01), (250, 0.95, 1), (450, 0.69, 0.72)],
)
def test_the_band_passes_and_the_mains_does_not(hertz, low, high):
    gain = clean(np.sin(2 * np.pi * hertz * TIMES + 1)[None])[0][0, 4000:].std() * 2**0.5
    assert low <= gain <= high


def test_a_slow_device_gets_a_band_under_its_nyquist_frequency():
    assert emg_band_hz(200) == (20, 94)


def test_neither_an_offset_nor_a_dropout_rings_the_filter():
    samples = 2000 + NOISE
    samples[0, 3000:3400], samples[1, 5000:5010] = 0, np.nan
    filtered, missing = clean(samples)
    assert np.abs(filtered).max() < 5
    assert (np.flatnonzero(missing[0])[[0, -1]].tolist(), missing[1].sum()) == ([3023, 3399], 10)


def test_short_runs_of_zeros_are_ordinary_in_counts():
    counts = np.tile([1.0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1], (1, 30))
    mended, missing = GapFinder(1, 200, coarse=True).push(counts)
    assert not missing.any()
    np.testing.assert_array_equal(mended, counts)


@given(
    cuts=st.sets(st.integers(1, 1999), max_size=12),
    faults=st.lists(
        st.tuples(st.integers(0, 1900), st.integers(1, 900), st.sampled_from([0.0, np.nan, 0.5])), max_size=3
    ),
)
def test_chunks_of_any_size_give_the_same(cuts, faults):
    samples = NOISE[:, :2000].copy()
    for start, length, value in faults:
        samples[0, start : start + length] = value
    cleaner = Cleaner(2, RATE, emg_band_hz(RATE), notches_hz(60, 450), coarse=False)
    parts = [cleaner.push(samples[:, start:stop]) for start, stop in pairwise([0, *sorted(cuts), 2000])]
    for whole, pieces in zip(clean(samples), zip(*parts, strict=True), strict=True):
        np.testing.assert_array_equal(np.hstack(pieces), whole)


def test_the_spectrum_is_scipys_welch():
    np.testing.assert_allclose(power_spectrum(NOISE[0], RATE), welch(NOISE[0], RATE, nperseg=2000), atol=1e-12)


@pytest.mark.parametrize("mains_hz", [50, 60, None])
def test_the_mains_is_found_from_the_data(mains_hz):
    hum = 0.3 * np.sin(2 * np.pi * mains_hz * TIMES) if mains_hz else 0
    assert find_mains_hz(power_spectrum(row + hum, RATE) for row in NOISE) == mains_hz


@pytest.mark.parametrize("rate_hz", [200, 2000, 10_000, 500_000])
def test_a_low_band_is_scipys_second_order_sections_at_any_rate(rate_hz):
    sections, noise = band_pass((20, 56), rate_hz), np.random.default_rng(0).normal(size=(2, rate_hz))
    band, expected = Filter(sections, 2), sosfilt(sections, noise)
    found = np.hstack([band.push(noise[:, :77]), band.push(noise[:, 77:])])
    np.testing.assert_allclose(found, expected, atol=1e-6 * expected.std())


@given(st.floats(150, 20_000), st.floats(0.002, 0.4), st.floats(0.05, 0.98))
def test_the_designs_are_scipys(rate_hz, low, share):
    band_hz = low * rate_hz, (low + share * (0.49 - low)) * rate_hz
    expected = butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
    # Which of two sections comes first is open where their poles are equally far out.
    np.testing.assert_allclose(np.hstack(sos2tf(band_pass(band_hz, rate_hz))), np.hstack(sos2tf(expected)), atol=1e-9)
    np.testing.assert_allclose(notch(50, rate_hz), np.concatenate(iirnotch(50, 50 / 3, rate_hz)), atol=1e-12)


@pytest.mark.parametrize("rate_hz", [200, 464, 1000, 2000, 2148.148])
def test_the_sections_lie_in_scipys_order(rate_hz):
    edges_hz = np.geomspace(*emg_band_hz(rate_hz), 4)
    for band_hz in (edges_hz[[0, 3]], *pairwise(edges_hz)):
        expected = butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
        np.testing.assert_allclose(band_pass(band_hz, rate_hz), expected, atol=1e-12)


def test_a_notch_that_a_slow_source_cannot_hold_is_left_out():
    np.testing.assert_array_equal(cleaning_sections((20, 94), (50, 150), 200), cleaning_sections((20, 94), (50,), 200))


def test_the_sections_and_their_response_are_scipys():
    sections, states = cleaning_sections((20, 450), (50, 60), RATE), NOISE[:, :8]
    expected, final = sosfilt(sections, NOISE[:, :50], zi=states.reshape(2, 4, 2).swapaxes(0, 1))
    output, next_states = run_sections(sections, NOISE[:, :50], states)
    np.testing.assert_allclose(output, expected, atol=1e-12)
    np.testing.assert_allclose(next_states, final.swapaxes(0, 1).reshape(2, 8), atol=1e-12)
    gains = sosfreqz(sections, np.fft.rfftfreq(101, 1 / RATE), fs=RATE)[1]
    np.testing.assert_allclose(frequency_response(sections, 101), gains, atol=1e-12)

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import sosfilt

from emgvision import read
from emgvision.dsp.block_filter import FilterBank
from emgvision.dsp.filters import band_pass
from emgvision.imaging.trace import columns_at, draw_windows
from emgvision.io import ReadOptions
from emgvision.runtime.loading import open_detector
from emgvision.training.data.prepare import labelled_split, whole_corpus
from emgvision.training.settings import Settings

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("model", ["simulated", STORED / "v1", STORED / "v2"], ids=str)
def test_the_pooled_input_gives_what_the_full_image_gives(model):
    network = open_detector(model).network
    pooled = np.random.default_rng(0).integers(0, 256, (3, 112, 112, 3), np.uint8)
    assert network.shrink == 4
    for ours, full in zip(network(pooled), network(pooled.repeat(4, axis=1).repeat(4, axis=2)), strict=True):
        np.testing.assert_allclose(ours, full, rtol=1e-3, atol=1e-3)


def test_windows_cut_from_a_strip_are_those_drawn_alone(engine, trial):
    values, starts = engine.trace(read(trial))[0].values[:900], np.arange(-224, 800, 56)
    alone = engine.painter.draw(columns_at(values, starts, engine.painter), 4)
    np.testing.assert_array_equal(draw_windows(values, starts, engine.painter, 4), alone)


@given(st.sets(st.integers(1, 2999), max_size=12), st.sampled_from([200, 2000, 10_000]))
def test_the_filter_bank_is_scipys_in_chunks_of_any_size(cuts, rate_hz):
    bands, noise = (
        [band_pass(band, rate_hz) for band in ((20, 56), (56, 90))],
        np.random.default_rng(0).normal(size=(3, 3000)),
    )
    bank = FilterBank(bands, 3)
    found = np.concatenate([bank.push(noise[:, a:b]) for a, b in pairwise([0, *sorted(cuts), 3000])], axis=2)
    np.testing.assert_allclose(found, [sosfilt(band, noise) for band in bands], atol=1e-5)


def test_training_reads_each_recording_once(simulated, monkeypatch):
    paths, reads, original = sorted(simulated.glob("train/*.edf")), [], ReadOptions.read
    monkeypatch.setattr(ReadOptions, "read", lambda self, path: reads.append(path) or original(self, path))
    settings = Settings(str(simulated))
    whole_corpus(*labelled_split(settings, paths, []), settings)
    assert sorted(reads) == paths

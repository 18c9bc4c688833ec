from pathlib import Path

import numpy as np
import pytest

from emgvision import read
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


def test_training_reads_each_recording_once(simulated, monkeypatch):
    paths, reads, original = sorted(simulated.glob("train/*.edf")), [], ReadOptions.read
    monkeypatch.setattr(ReadOptions, "read", lambda self, path: reads.append(path) or original(self, path))
    settings = Settings(str(simulated))
    whole_corpus(*labelled_split(settings, paths, []), settings)
    assert sorted(reads) == paths

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from emgvision import read
from emgvision.arrays import softmax
from emgvision.legacy.checkpoints.head_row import HeadRow
from emgvision.legacy.models.head import head_of
from emgvision.legacy.models.head_network import delayed, features_of, run_layers
from emgvision.legacy.models.head_reader import head_reading
from emgvision.model.model import open_model

CARD_3 = Path(__file__).parents[1] / "stored" / "v4"


def test_the_column_head_reads_a_long_recording_in_blocks_as_it_would_whole(trial):
    model = open_model(CARD_3)
    trace, head = model.trace(read(trial))[0], head_of(model.card)
    trace = replace(trace, values=np.tile(trace.values, (4, 1, 1)), correlations=np.tile(trace.correlations, (4, 1)))
    features = features_of(trace.values[3::4], trace.correlations[3::4])
    assert len(features) > 2048
    whole = softmax(run_layers(head.motions, features, delayed))
    np.testing.assert_allclose(head_reading(trace, head, 0.012).combinations, whole[:, :-2], atol=1e-5)


def test_the_column_head_gives_the_same_in_torch_and_in_numpy():
    card = open_model(CARD_3).card
    layers = head_of(card).motions
    features = np.random.default_rng(0).normal(size=(40, len(layers.weights[0]))).astype(np.float32)
    logits = HeadRow(card, 4)._logits(torch.from_numpy(features)[None])[0]
    np.testing.assert_allclose(run_layers(layers, features, delayed), logits, atol=1e-3)

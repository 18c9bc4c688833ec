from dataclasses import replace

import numpy as np

from emgvision import read
from emgvision.control.column_head import delayed, features_of, run_layers, softmax
from emgvision.detection.columns import network_columns
from emgvision.runtime.loading import open_model


def test_the_column_head_reads_a_long_recording_in_blocks_as_it_would_whole(trial):
    engine = open_model("simulated")
    trace = engine.trace(read(trial))[0]
    trace = replace(trace, values=np.tile(trace.values, (4, 1, 1)), correlations=np.tile(trace.correlations, (4, 1)))
    features = features_of(trace.values[3::4], trace.correlations[3::4])
    assert len(features) > 2048
    whole = softmax(run_layers(engine.card.columns.motions, features, delayed))
    np.testing.assert_allclose(network_columns(trace, engine.card).combinations, whole[:, :-2], atol=1e-5)

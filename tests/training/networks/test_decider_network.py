"""The decider gives the same in torch, over a stored recording, and step by step in the graph."""

import numpy as np
import pytest
import torch

from emgvision import read
from emgvision.model.card import EVIDENCE_SIZE
from emgvision.model.decider import network as decider
from emgvision.model.decider.network import StoredHistory, decide, read_stored, shipped_decider
from emgvision.studies.evaluation.replay import replay
from emgvision.training.networks.decider import DeciderNetwork

EVIDENCE = np.random.default_rng(0).normal(size=(50, 3, EVIDENCE_SIZE)).astype(np.float32)


def test_torch_and_numpy_agree():
    with torch.no_grad():
        logits, gate_logits = DeciderNetwork(shipped_decider())(torch.from_numpy(EVIDENCE))
    answers = decide(EVIDENCE, shipped_decider(), StoredHistory())
    np.testing.assert_allclose(answers.probabilities, logits.softmax(dim=1), atol=1e-4)
    np.testing.assert_allclose(answers.gates, gate_logits.sigmoid(), atol=1e-4)


def test_the_order_of_the_motions_changes_nothing():
    plain, turned = (decide(own, shipped_decider(), StoredHistory()) for own in (EVIDENCE, EVIDENCE[:, [2, 0, 1]]))
    np.testing.assert_allclose(turned.probabilities, plain.probabilities[:, [2, 0, 1, 3, 4]], atol=1e-5)
    np.testing.assert_allclose(turned.gates, plain.gates[:, [2, 0, 1]], atol=1e-5)


def test_a_long_recording_is_read_in_blocks_as_it_would_be_whole(model, trial, monkeypatch):
    trace, fit = model.trace(read(trial))
    whole = read_stored(trace.moments, fit.profile, shipped_decider())
    monkeypatch.setattr(decider, "_BLOCK_COLUMNS", 150)
    np.testing.assert_allclose(read_stored(trace.moments, fit.profile, shipped_decider()), whole, atol=0.02)


@pytest.mark.slow
def test_the_live_step_follows_the_stored_reading(model, trial):
    trace, fit = model.trace(read(trial))
    stored = read_stored(trace.moments, fit.profile, model.card.decider)[:, :-2].max(axis=1)
    times_s, scores = np.array([(d.t, d.score) for d in replay(model, read(trial)).decisions if d.state == "ok"]).T
    assert np.abs(np.interp(times_s, (np.arange(len(stored)) + 1) * 0.05, stored) - scores).mean() < 0.01

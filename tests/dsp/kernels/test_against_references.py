"""Each kernel gives what its reference in NumPy or SciPy gives."""

import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from emgvision import Recording, read
from emgvision.boxes import Boxes, soft_nms
from emgvision.detection.detector import analyse
from emgvision.dsp.kernels import kernel
from emgvision.dsp.onsets import Envelope
from emgvision.imaging.settings import Encoding
from emgvision.imaging.stack import Stack
from emgvision.imaging.trace import TraceBuilder
from emgvision.model.angles import estimated_curve, steadied_curve
from emgvision.model.boxes.network import image_boxes
from emgvision.model.boxes.votes import Votes
from emgvision.model.decider.network import StoredHistory
from emgvision.model.model import open_model

SEEDS = st.integers(0, 2**32)
PARTS = ("values", "missing", "correlations", "moments")


@contextmanager
def references():
    users = [one for name, one in list(sys.modules.items()) if name.startswith("emgvision.")]
    with ExitStack() as stack:
        for module in users:
            if vars(module).get("kernel") is kernel:
                stack.enter_context(patch.object(module, "kernel", lambda name: None))
        yield


def both(work):
    with references():
        expected = work()
    return work(), expected


def stack_of(channels, rate_hz=1000, mains_hz=50):
    return Stack(Encoding.plan("stack", [f"m{i}" for i in range(channels)], "mV", rate_hz, mains_hz))


def faulty_signal(rng, channels, count, coarse):
    samples = rng.normal(size=(channels, count)) + rng.normal(size=count) + rng.choice([0, 40], (channels, 1))
    samples = np.rint(5 * samples) if coarse else samples
    for _ in range(rng.integers(8)):
        start, length = rng.choice([0, rng.integers(count)]), rng.choice([1, 5, 30, 700])
        samples[rng.integers(channels), start : start + length] = rng.choice([0, np.nan, np.inf, 3])
    return samples.astype(np.float32)


def traced(painter, rate_hz, samples, coarse, order, cuts=()):
    gains = np.linspace(0.5, 2, 3 * len(samples)).reshape(-1, 3)
    tracer = TraceBuilder(painter.encoding, rate_hz, gains, coarse, order, correlates=True)
    parts = [tracer.push(samples[:, a:b]) for a, b in pairwise([0, *cuts, samples.shape[1]])]
    return tracer.is_compiled, [np.concatenate([getattr(part, name) for part in parts]) for name in PARTS]


@given(
    SEEDS,
    st.sampled_from([1, 2, 4, 7, 8, 9, 16, 21, 64]),
    st.sampled_from([(200, 200), (300, 464), (1000, 1259.259), (2000, 2000), (2000, 2148.148)]),
    st.booleans(),
)
def test_the_filter_bank_gives_scipys_trace(seed, channels, rates_hz, coarse):
    rng, painter = np.random.default_rng(seed), stack_of(channels, rates_hz[0])
    samples, order = faulty_signal(rng, channels, 2000, coarse), rng.permutation(channels)
    (is_compiled, ours), (was_compiled, theirs) = both(lambda: traced(painter, rates_hz[1], samples, coarse, order))
    assert is_compiled
    assert not was_compiled
    np.testing.assert_array_equal(ours[1], theirs[1])
    for one, other in zip(ours[::2], theirs[::2], strict=True):
        np.testing.assert_allclose(one, other, rtol=2e-6, atol=2e-6)
    np.testing.assert_allclose(ours[3], theirs[3], atol=1e-6 * np.abs(np.nan_to_num(theirs[3])).max())


@given(SEEDS, st.sampled_from([3, 16]), st.sets(st.integers(1, 1499)), st.booleans())
def test_chunks_of_any_size_give_the_very_same_trace(seed, channels, cuts, coarse):
    samples = faulty_signal(np.random.default_rng(seed), channels, 1500, coarse)
    arguments = stack_of(channels), 1259.259, samples, coarse, np.arange(channels)
    for whole, joined in zip(traced(*arguments)[1], traced(*arguments, sorted(cuts))[1], strict=True):
        np.testing.assert_array_equal(whole, joined)


@given(SEEDS, st.sampled_from([1, 8, 9, 70]), st.sampled_from([100, 200, 1259.259, 2000]), st.booleans())
@pytest.mark.slow
def test_the_envelope_of_onsets_is_scipys(seed, channels, rate_hz, coarse):
    samples = faulty_signal(np.random.default_rng(seed), channels, 2000, coarse)
    emg = Recording.from_array(
        samples, rate_hz, [f"EMG {i}" for i in range(channels)], "count" if coarse else "mV"
    ).emg()
    ours, theirs = both(lambda: Envelope.of(emg).power)
    np.testing.assert_allclose(ours, theirs, rtol=2e-6, atol=1e-9)


def test_counts_that_begin_with_zeros_and_a_gap_do_not_spoil_the_filters():
    samples = np.rint(np.random.default_rng(0).normal(0, 9, (1, 600)))
    samples[0, :20], samples[0, 20:30] = 0, np.nan
    for _, parts in both(lambda: traced(stack_of(1, 200), 200, samples, True, np.arange(1), (10, 15))):
        assert np.isfinite(parts[0][20:]).all()


def test_a_channel_that_falls_silent_comes_to_rest_at_zero():
    samples = np.zeros((1, 60_000), np.float32)
    samples[0, :100] = np.arange(100)
    tracer = TraceBuilder(stack_of(1, 200).encoding, 200, np.ones((1, 3)), coarse=True)
    tracer.push(samples)
    assert all(not np.any((abs(one) < 1e-300) & (one != 0)) for one in map(np.asarray, tracer._bank._kept))


def test_shapes_that_would_take_a_kernel_out_of_bounds_are_refused():
    with pytest.raises(ValueError, match="2 channels, not 3"):
        TraceBuilder(stack_of(2).encoding, 1000, np.ones((2, 3)), coarse=False).push(np.ones((3, 50)))
    with pytest.raises(ValueError, match="cannot draw"):
        stack_of(2).draw(np.ones((1, 5, 3, 3)))


@given(SEEDS, st.sampled_from([1, 4, 16, 64]), st.sampled_from([1, 2, 4]))
def test_the_drawing_is_numpys(seed, channels, shrink):
    rng, painter = np.random.default_rng(seed), stack_of(channels)
    columns = (10 ** (rng.uniform(-5, 3, (2, 30, 1, 1)) + rng.normal(size=(2, 30, channels, 3)))).astype(np.float32)
    columns[rng.random(columns.shape[:3]) < 0.05], columns[:, 9:11] = np.nan, [[[0]], [[np.nan]]]
    ours, theirs = both(lambda: painter.draw(columns, shrink))
    assert theirs.any()
    assert (ours != theirs).any(axis=-1).mean() < 1e-3  # a value that lies on a half may round either way


@given(SEEDS, st.sampled_from([(), (0, 0, 0), (0, 1, 0), (2, 0, 1)]), st.sampled_from([1, 8, 60]))
def test_soft_nms_keeps_the_same_boxes(seed, groups, rarity):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(0, 300, (126, 2))
    xyxy = np.hstack([corners, corners + rng.uniform(0, 150, (126, 2)) * (rng.random((126, 1)) > 0.1)])
    angles = np.where(rng.random((126, 3)) < 0.2, np.nan, rng.normal(10, 20, (126, 3)))
    candidates = [one.astype(np.float32) for one in (xyxy, rng.random((126, 3)) ** rarity, angles, rng.random(126))]
    ours, theirs = both(lambda: image_boxes(candidates, soft_nms, groups))
    for name, values in vars(theirs).items():
        np.testing.assert_allclose(getattr(ours, name), values, rtol=1e-5)


@given(SEEDS, st.sampled_from([(), (0, 1, 0)]))
def test_the_votes_are_the_same(seed, groups):
    def voted():
        rng, votes = np.random.default_rng(seed), Votes(900, 3, groups)
        for start in range(-224, 700, 112):
            sides = np.sort(rng.integers(-100, 1000, (4, 2, 2)).clip(0, 896) / 2, axis=1).reshape(4, 4)
            boxes = Boxes.labelled(sides, rng.integers(3, size=4), rng.choice([np.nan, 20, 35], 4))
            votes.add(start, replace(boxes, scores=rng.random(4, np.float32)))
        return votes.scores, votes.edges, votes._angles

    for ours, theirs in zip(*both(voted), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_a_moving_average_is_lfilters():
    values, share = np.random.default_rng(0).normal(size=(300, 4, 2)).astype(np.float32)[:, ::2], 1 - np.exp(-0.05)
    expected = lfilter([share], [1, share - 1], values, axis=0)
    for averages in both(lambda: StoredHistory.averaged(values, 1.0)):
        np.testing.assert_allclose(averages, expected, atol=1e-6)


def test_the_curve_is_the_same_across_blocks_and_gaps(trial):
    model = open_model("simulated")
    moments = np.tile(model.trace(read(trial))[0].moments, (4, 1))
    moments[:3, 0], moments[500:540, 5] = np.nan, np.nan
    assert len(moments) > 1100
    ours, theirs = both(lambda: steadied_curve(estimated_curve(moments, model.card)))
    assert np.ptp(theirs[3:500]) > 20
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_real_recording_has_the_same_detections(real):
    recording = read(max((real / "armband" / "test").glob("*_emg.*")))
    ours, theirs = both(lambda: analyse(open_model("armband"), recording).events)
    assert theirs
    assert [(e.onset_s, e.duration_s, e.motion) for e in ours] == [(e.onset_s, e.duration_s, e.motion) for e in theirs]
    np.testing.assert_allclose([e.score for e in ours], [e.score for e in theirs], atol=1e-4)

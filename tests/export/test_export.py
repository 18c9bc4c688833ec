import json
import shutil
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import sosfilt

from emgvision import EmgvisionError, Event, read
from emgvision.data.folders import events_path
from emgvision.data.simulator import Body, simulate_recording
from emgvision.dsp.filters import cleaning_sections
from emgvision.events import METHOD_MOTIONS
from emgvision.exporting.job import Export
from emgvision.exporting.missing_data import GapMender
from emgvision.exporting.signal_graph import BlockFilter, SignalGraph, StackDrawing
from emgvision.imaging.trace import columns_at
from emgvision.io.events_table import read_events
from emgvision.missing import GapFinder
from emgvision.studies.evaluation.events import match
from emgvision.training.networks import image_graph


@pytest.fixture(scope="module")
def graph(simulated, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "signal.onnx"
    Export("simulated", path, "signal", calibrate=simulated / "train").run()
    return path


def test_the_block_filter_is_scipys_recursive_one():
    sections, samples = (
        cleaning_sections((20, 450), (50, 60), 2000),
        np.random.default_rng(0).normal(size=(2, 448 * 27)),
    )
    filtered = BlockFilter([sections], 27)(torch.tensor(samples, dtype=torch.float32).reshape(2, 448, 27))
    np.testing.assert_allclose(filtered.reshape(2, -1), sosfilt(sections, samples), atol=2e-4)


def test_the_signal_graph_keeps_its_contract(graph):
    model, session = onnx.load(graph), onnxruntime.InferenceSession(graph)
    card = json.loads(session.get_modelmeta().custom_metadata_map["emgvision"])
    assert {node.domain for node in model.graph.node} == {""}
    assert [(i.name, i.type, i.shape) for i in session.get_inputs()] == [
        ("emg", "tensor(float)", [16, card["samples"]])
    ]
    assert [(o.name, o.shape) for o in session.get_outputs()] == [("detections", ["K", 5])]
    assert (card["unit"], card["rate_hz"], len(card["channels"]), len(card["classes"])) == ("mV", 2000, 16, 6)
    for nothing in (0, np.nan):
        assert session.run(None, {"emg": np.full((16, card["samples"]), nothing, np.float32)})[0].shape == (0, 5)


def test_the_signal_graph_finds_the_motion(graph, trial):
    true, length = read_events(events_path(trial))[3], onnxruntime.InferenceSession(graph).get_inputs()[0].shape[1]
    stop = round(2000 * (true.end_s + 0.8))
    rows, classes = detections(graph, read(trial).emg().read(stop - length, stop)), METHOD_MOTIONS
    found = [Event(on + (stop - length) / 2000, long, classes[int(label)], angle) for on, long, label, _, angle in rows]
    ((_, detected),) = match([true], found)
    assert abs(detected.onset_s - true.onset_s) < 0.2
    assert abs(detected.angle_deg - true.angle_deg) < 25


@pytest.mark.slow
def test_int8_is_small_and_detects_as_well(cli, simulated, tmp_path):
    path = tmp_path / "small.onnx"
    cli("export", "--weights", "simulated", "--int8", "--out", path).refuses("--data")
    assert (
        cli("export", "--weights", "simulated", "--int8", "--data", simulated, "--out", path, "--json").json["size_kb"]
        < 500
    )
    assert any(tensor.data_type == onnx.TensorProto.INT8 for tensor in onnx.load(path).graph.initializer)
    assert (
        cli("evaluate", "--weights", path, "--data", simulated, "--calibrate", simulated / "train", "--json").json[
            "event_f1"
        ]
        == 1
    )
    flags = (
        "--int8",
        "--data",
        simulated,
        "--calibrate",
        simulated / "train",
        "--input",
        "signal",
        "--out",
        path,
        "--json",
    )
    assert cli("export", "--weights", "simulated", *flags).json["size_kb"] < 1000


@pytest.mark.slow
def test_an_export_that_differs_is_not_written(tmp_path, monkeypatch):
    original = StackDrawing.forward
    monkeypatch.setattr(StackDrawing, "forward", lambda self, ticks, present: original(self, 1.5 * ticks, present))
    with pytest.raises(EmgvisionError, match="differs from the original"):
        Export("simulated", tmp_path / "m.onnx", "signal").run()

    def spoiled(*arguments):
        model = sound(*arguments)
        weights = max(model.graph.initializer, key=lambda tensor: len(tensor.raw_data))
        weights.raw_data = bytes(len(weights.raw_data))
        return model

    sound = image_graph.to_onnx
    monkeypatch.setattr(image_graph, "to_onnx", spoiled)
    with pytest.raises(EmgvisionError, match="differ from torch's"):
        Export("simulated", tmp_path / "m.onnx").run()
    assert not list(tmp_path.iterdir())


@given(
    st.integers(0, 99),
    st.booleans(),
    st.lists(st.tuples(st.integers(0, 299), st.integers(1, 90), st.sampled_from([0, np.nan, np.inf, 7]))),
)
def test_the_graph_finds_and_mends_gaps_as_detection_does(seed, coarse, gaps):
    samples = np.rint(np.random.default_rng(seed).normal([[0], [500]], 3, (2, 300))).astype(np.float32)
    for start, length, value in gaps:
        samples[:, 1 + start : 1 + start + length] = value
    samples[:, 0] = 1
    expected, expected_missing = GapFinder(2, 200, coarse).push(samples)
    mended, missing = GapMender(200, coarse)(torch.from_numpy(samples))
    np.testing.assert_array_equal(missing, expected_missing)
    np.testing.assert_array_equal(mended, expected - 1)


def detections(graph, samples):
    return onnxruntime.InferenceSession(graph).run(None, {"emg": samples.astype(np.float32)})[0]


@pytest.mark.slow
def test_a_dropout_on_an_offset_is_no_motion(graph):
    body, length = (
        Body.draw(np.random.default_rng([3, 1])),
        onnxruntime.InferenceSession(graph).get_inputs()[0].shape[1],
    )
    rest = simulate_recording(body, [], np.random.default_rng(0))[0].emg().read(0, length) + 2
    for start in np.linspace(1000, length - 300, 8).astype(int):
        spoiled = rest.copy()
        spoiled[:, start : start + 200] = 0
        assert not len(detections(graph, spoiled))


def test_no_motion_is_reported_over_lost_channels(graph, trial):
    length = onnxruntime.InferenceSession(graph).get_inputs()[0].shape[1]
    true = next(event for event in read_events(events_path(trial))[2:] if event.motion == "supination")
    stop = round(2000 * (true.end_s + 0.5))
    samples = read(trial).emg().read(stop - length, stop)
    assert detections(graph, samples)[-1, 2] == 3
    samples[[0, 4, 6, 14], -2400:] = np.nan
    onset_s, duration_s, label, *_ = detections(graph, samples)[-1]
    assert onset_s + duration_s <= (length - 2400) / 2000
    assert label == 3
    samples[[0, 4, 6, 14]] = np.nan
    assert not len(detections(graph, samples))


@pytest.mark.parametrize(
    "scale", [(1, 1, 1, 1, 10), (1, 1, 0, 1, 1), (1, 1, 1, 0.8, 1)], ids=["angle", "class", "score"]
)
@pytest.mark.parametrize("confidence", [None, 0.999])
@pytest.mark.slow
def test_the_check_sees_wrong_classes_scores_and_angles(simulated, tmp_path, monkeypatch, scale, confidence):
    def spoiled(self, emg):
        table, image = original(self, emg)
        return table * torch.tensor(scale), image

    original = SignalGraph.forward
    monkeypatch.setattr(SignalGraph, "forward", spoiled)
    with pytest.raises(EmgvisionError, match="differs from the original"):
        Export("simulated", tmp_path / "m.onnx", "signal", data=simulated, confidence=confidence).run()
    assert not list(tmp_path.iterdir())


def test_an_export_replaces_neither_a_runs_model_nor_an_earlier_export(cli, tmp_path):
    other = Path(shutil.copytree(Path(__file__).parents[1] / "stored/v1", tmp_path / "other"))
    before = (other / "model.onnx").read_bytes()
    cli("export", "--weights", "simulated", "--out", other / "model.onnx").refuses("a run's own model.onnx")
    shutil.copy(other / "model.onnx", tmp_path / "a.onnx")
    assert "kept as a.1.onnx" in cli("export", "--weights", "simulated", "--out", tmp_path / "a.onnx").err
    assert (other / "model.onnx").read_bytes() == (tmp_path / "a.1.onnx").read_bytes() == before


@pytest.mark.parametrize("source", ["shipped", "exported"])
@pytest.mark.slow
def test_the_last_row_of_the_image_graph_is_the_motion_in_progress(model, trial, tmp_path, source):
    path = model.path if source == "shipped" else tmp_path / "image.onnx"
    if source == "exported":
        Export("simulated", path).run()
    session, values = onnxruntime.InferenceSession(path), model.trace(read(trial))[0].values
    for event in read_events(events_path(trial))[1:]:
        ends_s = np.array([event.onset_s - 0.4, event.onset_s + event.duration_s / 2])
        starts = (ends_s / model.painter.encoding.tick_s).astype(int) - 448
        _, scores, _, ongoing = session.run(
            None, {"image": model.painter.draw(columns_at(values, starts, model.painter))}
        )
        assert (scores.sum(axis=2) * ongoing).argmax(axis=1).tolist() == [len(ongoing[0]) - 1] * 2
        assert scores[0, -1].max() < 0.5 < scores[1, -1, model.card.classes.index(event.motion)]

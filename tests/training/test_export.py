import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from scipy.signal import sosfilt

from emgvision import EmgvisionError, Event, read
from emgvision.data.folders import events_path
from emgvision.dsp.filters import cleaning_sections
from emgvision.evaluation.events import match
from emgvision.io.events_table import read_events
from emgvision.training import export
from emgvision.training.deploy import Export
from emgvision.training.signal_graph import BlockFilter, StackDrawing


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


def test_the_documented_program_finds_the_motion(graph, trial, tmp_path):
    true, length = read_events(events_path(trial))[3], onnxruntime.InferenceSession(graph).get_inputs()[0].shape[1]
    stop = round(2000 * (true.end_s + 0.8))
    read(trial).emg().read(0, stop).T.tofile(tmp_path / "samples.f32")
    program = Path(__file__).parents[2] / "docs/examples/controller.py"
    lines = subprocess.check_output([sys.executable, program, graph, tmp_path / "samples.f32"], text=True).splitlines()
    found = [
        Event(float(on) + (stop - length) / 2000, float(long), motion, float(angle))
        for motion, on, long, _, angle in map(str.split, lines)
    ]
    ((_, detected),) = match([true], found)
    assert abs(detected.onset_s - true.onset_s) < 0.2 and abs(detected.angle_deg - true.angle_deg) < 25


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

    sound = export.to_onnx
    monkeypatch.setattr(export, "to_onnx", spoiled)
    with pytest.raises(EmgvisionError, match="differ from torch's"):
        Export("simulated", tmp_path / "m.onnx").run()
    assert not list(tmp_path.iterdir())

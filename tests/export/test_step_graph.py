import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas
import pytest

from emgvision import Controller, EmgvisionError, read
from emgvision.control import step
from emgvision.data.folders import events_path
from emgvision.exporting import stream_graph
from emgvision.exporting.job import Export
from emgvision.io.events_table import read_events
from emgvision.model.graphs.tracer import onnx_of
from tests.streaming import EXAMPLES, lines


@pytest.fixture(scope="module")
def graph(simulated, tmp_path_factory):
    path = tmp_path_factory.mktemp("step") / "controller.onnx"
    Export("simulated", path, "stream", calibrate=simulated / "train").run()
    return path


@pytest.fixture(scope="module")
def samples(trial):
    return read(trial).emg().read(0, 30_000)


def run(graph, samples, state=None):
    """As a user's program would, with ONNX Runtime alone."""
    session = onnxruntime.InferenceSession(graph)
    (_, size), shape = (tensor.shape for tensor in session.get_inputs())
    names, steps = [output.name for output in session.get_outputs()], []
    state = np.zeros(shape, np.float32) if state is None else np.full(shape, state, np.float32)
    for first in range(0, samples.shape[1] - size + 1, size):
        outputs = session.run(None, {"emg": samples[:, first : first + size].copy(), "state": state})
        steps.append(dict(zip(names, outputs, strict=True)))
        state = steps[-1]["next_state"]
    return {name: np.array([one[name] for one in steps]) for name in names}


def card_of(graph):
    return json.loads(onnxruntime.InferenceSession(graph).get_modelmeta().custom_metadata_map["emgvision"])


def test_it_has_standard_operators_and_fixed_shapes(graph):
    model = onnx.load(graph)
    onnx.checker.check_model(model, full_check=True)
    assert {node.domain for node in model.graph.node} == {""}
    assert graph.stat().st_size < 1e6
    assert all(
        d.dim_value for port in (*model.graph.input, *model.graph.output) for d in port.type.tensor_type.shape.dim
    )


@pytest.mark.slow
def test_the_graph_the_stream_and_the_controller_decide_alike(cli, graph, simulated, trial, samples, tmp_path):
    flags = ("--calibrate", simulated / "train", "--no-wait", "--seconds", 15, "--to", tmp_path / "out")
    cli("stream", "--weights", "simulated", "--source", trial, *flags)
    outputs, card = run(graph, samples), card_of(graph)
    streamed = lines(tmp_path / "out")[: len(outputs["status"])]
    commanded = [{m for m, on in zip(card["classes"], row, strict=True) if on} for row in outputs["active"]]
    assert commanded == [{one["motion"] for one in line["motions"]} for line in streamed]
    assert any(commanded)
    angles = [
        (list(line["angles_deg"].values()), row)
        for line, row in zip(streamed, outputs["angles_deg"], strict=True)
        if line["angles_deg"]
    ]
    np.testing.assert_allclose(*zip(*angles, strict=True), atol=0.01)

    controller = Controller("simulated", rate_hz=2000)
    assert controller.calibrate(*map(read, sorted(simulated.glob("train/*.edf")))).is_good
    for _ in range(2):
        chunks = np.split(samples, np.sort(np.random.default_rng(0).integers(0, 30_000, 300)), axis=1)
        decisions = [decision for chunk in chunks for decision in controller.push(chunk)]
        assert [{one.motion for one in decision.motions} for decision in decisions] == commanded
        controller.reset()
    with pytest.raises(EmgvisionError, match=r"Give \[16, n\]"):
        controller.push(samples.T)


@pytest.mark.slow
def test_the_test_vectors_are_what_the_graph_gives(graph):
    samples = np.fromfile(graph.with_suffix(".test-input.f32"), "<f4").reshape(-1, 16).T
    expected, outputs = pandas.read_csv(graph.with_suffix(".test-output.tsv"), sep="\t"), run(graph, samples)
    np.testing.assert_array_equal(expected.filter(like="active"), outputs["active"])
    assert expected["status"].tolist() == outputs["status"][:, 0].tolist()
    assert expected["status"].nunique() > 2


@pytest.mark.parametrize(("value", "state"), [(np.inf, None), (1e38, None), (None, np.nan), (None, np.inf)])
@pytest.mark.slow
def test_nonsense_gives_a_stop_and_then_a_recovery(graph, samples, trial, value, state):
    spoiled, first = samples.copy(), round(2000 * (read_events(events_path(trial))[0].onset_s + 0.5))
    if value:
        spoiled[:, first : first + 400] = value
    outputs = run(graph, spoiled, state)
    at = first // card_of(graph)["step"] + 1 if value else 0
    assert outputs["status"][at : at + 10].all()
    assert not outputs["active"][at : at + 10].any()
    assert not outputs["effort"][outputs["active"] == 0].any()  # the example controllers drive by it alone
    assert not outputs["active"][outputs["status"][:, 0] > 0].any()
    assert np.isfinite(outputs["next_state"]).all()
    assert outputs["active"][at + 100 :].any()


@pytest.mark.slow
def test_it_is_exported_for_the_controllers_own_rate_or_refused(cli, tmp_path):
    flags = ("export", "--input", "stream", "--out", tmp_path / "c.onnx", "--weights")
    cli(*flags, "simulated", "--rate", 200).refuses("200 Hz")
    cli(*flags, Path(__file__).parents[1] / "stored/v1").refuses("has no profile", "--weights")
    assert not list(tmp_path.iterdir())
    assert cli(*flags, "simulated", "--rate", 2148.148).status == 0
    assert card_of(tmp_path / "c.onnx")["rate_hz"] == 2148.148


@pytest.mark.slow
def test_a_graph_that_differs_or_does_not_stop_is_not_written(tmp_path, monkeypatch):
    def spoiled(function, inputs):
        return onnx_of(lambda emg, state: function(emg * 1.5, state), inputs)

    with monkeypatch.context() as patch:
        patch.setattr(step, "onnx_of", spoiled)
        with pytest.raises(EmgvisionError, match="differs from the original"):
            Export("simulated", tmp_path / "c.onnx", "stream").run()
    monkeypatch.setitem(stream_graph._FAULTS, "nothing", lambda samples, _: samples)
    with pytest.raises(EmgvisionError, match="does not stop for nothing"):
        Export("simulated", tmp_path / "c.onnx", "stream").run()
    assert not list(tmp_path.iterdir())


def built_example(folder):
    root = Path(os.environ.get("ONNXRUNTIME_DIR", "/usr"))
    header = next(root.glob("include/**/onnxruntime_cxx_api.h"), None)
    if not header or not shutil.which("c++"):
        pytest.skip("this needs a C++ compiler, and ONNXRUNTIME_DIR set to ONNX Runtime's headers and library")
    flags = [f"-I{header.parent}", f"-L{root / 'lib'}", f"-Wl,-rpath,{root / 'lib'}", "-lonnxruntime"]
    subprocess.run(
        ["c++", "-std=c++17", "-pthread", EXAMPLES / "controller.cpp", *flags, "-o", folder / "c"], check=True
    )
    return [folder / "c"]


@pytest.mark.parametrize("language", ["Python", "C++"])
def test_the_example_moves_its_joint_and_stops_on_a_stall(graph, trial, tmp_path, language):
    program = [sys.executable, EXAMPLES / "controller.py"] if language == "Python" else built_example(tmp_path)
    true = next(event for event in read_events(events_path(trial)) if event.motion == "wrist_flexion")
    samples = read(trial).emg().read(max(0, round(2000 * (true.onset_s - 6))), round(2000 * true.end_s))
    size = card_of(graph)["step"]
    with (
        (tmp_path / "out").open("wb") as out,
        subprocess.Popen([*program, graph], stdin=subprocess.PIPE, stdout=out) as process,
    ):
        process.stdin.write(samples.T.tobytes())
        process.stdin.flush()
        while (said := (tmp_path / "out").read_text()).count("\n") - said.count("stalled") < samples.shape[
            1
        ] // size or "stalled" not in said[-20:]:
            assert process.poll() is None
            time.sleep(0.05)
    states, angles = zip(*map(str.split, (tmp_path / "out").read_text().splitlines()), strict=True)
    assert states[-2:] == ("stalled", "ended")
    assert "ok" in states
    moves = np.diff(np.array(angles, float))
    assert moves[-round(true.duration_s * 2000 / size) :].sum() > 10
    assert np.abs(moves).max() <= 60 * size / 2000 + 0.011


@pytest.mark.parametrize(
    ("model", "rate_hz"),
    [
        *(("armband", rate_hz) for rate_hz in (200, 250, 500, 1000, 2000)),
        *(
            (model, rate_hz)
            for model in ("forearm", "simulated")
            for rate_hz in (1000, 1111.111, 1259.259, 1925.926, 2000)
        ),
    ],
)
@pytest.mark.slow
def test_every_shipped_model_exports_at_the_usual_rates(cli, tmp_path, model, rate_hz):
    flags = ("--input", "stream", "--rate", rate_hz, "--out", tmp_path / "c.onnx", "--json")
    assert cli("export", "--weights", model, *flags).json["agreement"] > 0.999


def test_every_node_has_a_name_of_its_own_as_older_runtimes_need(graph):
    names = [node.name for node in onnx.load(graph).graph.node]
    assert all(names)
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("language", ["Python", "C++"])
@pytest.mark.slow
def test_the_example_refuses_a_controller_that_is_not_known_to_fit(cli, tmp_path, language):
    program = [sys.executable, EXAMPLES / "controller.py"] if language == "Python" else built_example(tmp_path)
    assert (
        "marked as unchecked"
        in cli("export", "--weights", "armband", "--input", "stream", "--out", tmp_path / "c.onnx").err
    )
    done = subprocess.run([*program, tmp_path / "c.onnx"], input="", capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert "not known to fit" in done.stderr


@pytest.mark.parametrize("graph_input", ["image", "signal", "stream"])
@pytest.mark.slow
def test_every_export_carries_its_verdict(cli, simulated, tmp_path, graph_input):
    flags = ("export", "--weights", "simulated", "--input", graph_input, "--out")
    cli(*flags, tmp_path / "a.onnx")
    assert card_of(tmp_path / "a.onnx")["verdict"] == "unchecked"
    if graph_input != "image":
        cli(*flags, tmp_path / "b.onnx", "--calibrate", min(simulated.glob("train/*.edf")))
        assert card_of(tmp_path / "b.onnx")["verdict"] == "good"

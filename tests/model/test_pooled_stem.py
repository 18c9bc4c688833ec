from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgvision import read
from emgvision.errors import ModelError
from emgvision.imaging.stack import Strip
from emgvision.imaging.trace import columns_at
from emgvision.io import ReadOptions
from emgvision.model.boxes.compiled import NOTHING_KEPT, CompiledNetwork
from emgvision.model.boxes.scanning import Slide, draw_windows
from emgvision.model.files import locate_model
from emgvision.model.model import open_model
from emgvision.training.data.prepare import labelled_split, whole_corpus
from emgvision.training.settings import Settings

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("model", ["simulated", STORED / "v1", STORED / "v2"], ids=str)
def test_the_pooled_input_gives_what_the_full_image_gives(model):
    network = open_model(model).boxes
    pooled = np.random.default_rng(0).integers(0, 256, (3, 112, 112, 3), np.uint8)
    assert network.shrink == 4
    images = pooled.repeat(4, axis=1).repeat(4, axis=2)
    for ours, full in zip(network(pooled), network(images), strict=True):
        np.testing.assert_allclose(ours, full, rtol=1e-3, atol=1e-3)
    # The file's own graph may have one more row, for the motion in progress, and `ongoing` then marks that row alone.
    whole = onnxruntime.InferenceSession(network.path).run(["boxes", "scores", "angles_deg"], {"image": images})
    for ours, full in zip(network(pooled)[:3], whole, strict=True):
        np.testing.assert_allclose(ours, full[:, : ours.shape[1]], rtol=1e-3, atol=1e-3)


def test_a_model_that_another_tool_has_changed_runs_as_it_now_is(tmp_path):
    model = onnx.load(locate_model("simulated"))
    last = next(node for node in reversed(model.graph.node) if node.op_type == "Conv" and "head" in node.name)
    last.input[2] = "zeros"
    size = next(one for one in model.graph.initializer if one.name == last.input[1]).dims[0]
    model.graph.initializer.append(onnx.numpy_helper.from_array(np.zeros(size, np.float32), "zeros"))
    onnx.save(model, path := tmp_path / "edited.onnx")
    images = np.zeros((1, 448, 448, 3), np.uint8)
    scores = open_model(path).boxes(images)[1]
    assert not np.allclose(scores, open_model("simulated").boxes(images)[1], atol=1e-3)
    (whole,) = onnxruntime.InferenceSession(path).run(["scores"], {"image": images})
    np.testing.assert_allclose(scores, whole[:, : scores.shape[1]], atol=1e-3)


@pytest.mark.parametrize("model", ["simulated", "armband", STORED / "v1", STORED / "v4"], ids=str)
def test_the_compiled_network_gives_what_onnx_runtime_gives(model):
    network, rng = open_model(model).boxes, np.random.default_rng(1)
    assert isinstance(network.on_strip, CompiledNetwork)
    columns = rng.integers(0, 256, (37, 112, 3), np.uint8) * (np.arange(112) > rng.integers(0, 99, (37, 1)))[..., None]
    places = np.sort(rng.integers(0, 37, (3, 112)))
    ours = network.on_strip(Strip(columns, places.ravel(), False), NOTHING_KEPT)[0]
    for one, other in zip(ours, network(columns[places].swapaxes(1, 2)), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-3, atol=1e-4)
    with pytest.raises(ValueError, match="outside"):
        network.on_strip(Strip(columns, places.ravel() + 1, False), NOTHING_KEPT)


@pytest.mark.parametrize("change", ["its padding", "another operator"])
def test_a_layer_that_the_compiled_code_would_misread_stays_with_onnx_runtime(tmp_path, change):
    model = onnx.load(locate_model("simulated"))
    if change == "its padding":
        pads = next(one for node in model.graph.node for one in node.attribute if list(one.ints) == [0, 2, 0, 2])
        pads.ints[:] = [0, 3, 0, 1]
    else:
        next(node for node in model.graph.node if node.op_type == "Add").op_type = "Sub"
    onnx.save(model, path := tmp_path / "edited.onnx")
    network = open_model(path).boxes
    assert network.reads_strips
    assert not isinstance(network.on_strip, CompiledNetwork)


@pytest.mark.parametrize("damage", [lambda text: text[:200], lambda text: text[:64] + "A" * 400], ids=["cut", "zeros"])
def test_a_damaged_pooled_graph_is_refused(damage, tmp_path):
    model = onnx.load(locate_model("simulated"))
    (entry,) = (one for one in model.metadata_props if one.key == "emgvision_pooled_graph")
    entry.value = damage(entry.value)
    onnx.save(model, path := tmp_path / "damaged.onnx")
    with pytest.raises(ModelError, match=r"damaged\.onnx has damaged settings"):
        open_model(path)


def test_windows_cut_from_a_strip_are_those_drawn_alone(model, trial):
    values, starts = model.trace(read(trial))[0].values[:900], np.arange(-224, 800, 56)
    alone = model.painter.draw(columns_at(values, starts, model.painter), 4)
    np.testing.assert_array_equal(draw_windows(values, starts, model.painter, 4), alone)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from([4, 8, 56, 57, 112, 440, 444, 448, 452]), st.lists(st.integers(1, 4), min_size=2, max_size=4))
def test_a_slide_gives_what_its_images_give_one_by_one_in_batches_of_any_size(sliding, hop, sizes):
    model, values = sliding
    assert model.boxes.reads_strips
    slide, before = Slide(model.painter, model.boxes), None
    for starts in np.split(hop * np.arange(sum(sizes)) - 100, np.cumsum(sizes)[:-1]):
        together, before = slide.run(slide.draw(values, starts, before)), int(starts[-1])
        alone = model.boxes(model.painter.draw(columns_at(values, starts, model.painter), 4))
        for ours, theirs in zip(together, alone, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=2e-3)


@pytest.fixture(scope="module", params=["compiled", "in ONNX Runtime"])
def sliding(trial, request):
    model = open_model("simulated")
    if request.param != "compiled":
        model.boxes.on_strip = model.boxes._in_runtime
    return model, model.trace(read(trial))[0].values[:2000]


def test_training_reads_each_recording_once(simulated, monkeypatch):
    paths, reads, original = sorted(simulated.glob("train/*.edf")), [], ReadOptions.read
    monkeypatch.setattr(ReadOptions, "read", lambda self, path: reads.append(path) or original(self, path))
    settings = Settings(str(simulated))
    whole_corpus(*labelled_split(settings, paths, []), settings)
    assert sorted(reads) == paths

import pytest
import torch
import torchvision
from torch.nn import functional

from emgvision.training.networks.blocks import Block, Conv, Ghost
from emgvision.training.networks.detector import MotionDetector
from emgvision.training.networks.mgnet import MGNet, MotionClassifier
from emgvision.training.networks.presets import PRESETS, preset_for


def parameters(module):
    return sum(weight.numel() for weight in module.parameters())


def test_paper_has_the_published_shapes_stage_by_stage():
    backbone, shapes = MGNet(PRESETS["paper"]).eval(), []
    classifier = MotionClassifier(backbone, PRESETS["paper"], 6).eval()
    for layer in (backbone.stem, *backbone.stages, classifier.widen):
        layer.register_forward_hook(lambda _, __, output: shapes.append(tuple(output.shape[1:])))
    with torch.no_grad():
        logits, sizes = classifier(torch.zeros(1, 3, 448, 448))
    published = [
        (32, 224),
        (16, 224),
        (24, 112),
        (32, 56),
        (64, 28),
        (96, 14),
        (128, 14),
        (160, 7),
        (320, 7),
        (1280, 7),
    ]
    assert shapes == [(channels, side, side) for channels, side in published]
    assert (logits.shape, sizes.shape) == ((1, 6), (1, 2))
    assert [len(stage) for stage in backbone.stages] == [1, 2, 3, 4, 3, 3, 3, 1]
    assert parameters(classifier) == pytest.approx(2.68e6, rel=0.01)


@pytest.mark.parametrize(("name", "cells"), [("paper", 28 * 28 + 14 * 14), ("fast", 28 + 14)])
@pytest.mark.parametrize("backbone", ["mgnet", "mobilenetv2", "ghostnet"])
def test_heads_stand_at_strides_16_and_32(name, cells, backbone):
    preset = preset_for(name, backbone)
    network = MotionDetector(preset, torch.full((6, 2), 50), torch.ones(2, 5)).eval()
    with torch.no_grad():
        boxes, scores, angles, ongoing = network.decode(torch.zeros(1, 3, 448 // preset.pool, 448 // preset.pool))
    assert (boxes.shape, scores.shape, angles.shape, ongoing.shape) == (
        (1, 3 * cells, 4),
        (1, 3 * cells, 5),
        (1, 3 * cells, 5),
        (1, 3 * cells),
    )


def test_an_inverted_residual_computes_what_torchvisions_does():
    ours, theirs = (
        Block("inverted", 8, 8, 6, (3, 3), (1, 1)).eval(),
        torchvision.models.mobilenetv2.InvertedResidual(8, 8, 1, 6).eval(),
    )
    theirs.load_state_dict(dict(zip(theirs.state_dict(), ours.state_dict().values(), strict=True)))
    maps = torch.randn(1, 8, 9, 9)
    torch.testing.assert_close(ours(maps), theirs(maps))


def test_a_ghost_module_pays_for_half_of_its_output():
    assert parameters(Ghost(32, 64, (3, 3))) == 32 * 32 + 9 * 32 + 2 * 2 * 32  # 1x1, depthwise, two batch norms


@pytest.mark.parametrize("kernel", [(1, 1), (7, 1)])
def test_the_training_shortcut_is_the_same_convolution(kernel):
    layer, maps = Conv(3, 5, kernel, kernel).train(), torch.randn(2, 3, 7, 6)
    torch.testing.assert_close(layer(maps), functional.conv2d(maps, layer.weight, layer.bias, kernel))

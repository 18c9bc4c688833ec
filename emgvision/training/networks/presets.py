"""The architecture as tables. Every pair is (down the image, across it)."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from emgvision.errors import SettingsError

Pair = tuple[int, int]


class Stage(NamedTuple):
    block: Literal["inverted", "ghost", "ghost_bottleneck"]
    expansion: int
    channels: int
    repeats: int
    stride: Pair


@dataclass(frozen=True)
class Preset:
    """`pool` shrinks the 448 px image before the stem. The neck takes the last maps at strides 16, 32 and 64."""

    pool: int
    stem_channels: int
    stem_kernel: Pair
    stem_stride: Pair
    kernel: Pair
    stages: tuple[Stage, ...]
    classifier_channels: int
    neck_channels: int
    batch: int
    learning_rate: float
    pretraining_rate: float
    finish_s: float  # that the export and the report take
    muon_rate: float = 0.0  # times the learning rate, for the convolutions that Muon trains. With 0, AdamW trains all.

    @property
    def reads_columns(self) -> bool:
        return self.stem_kernel[1] == 1


PRESETS = {
    # Table 4 of Bu, Guo and Li (2022).
    "paper": Preset(
        pool=1,
        stem_channels=32,
        stem_kernel=(3, 3),
        stem_stride=(2, 2),
        kernel=(3, 3),
        stages=(
            Stage("inverted", 1, 16, 1, (1, 1)),
            Stage("inverted", 6, 24, 2, (2, 2)),
            Stage("inverted", 6, 32, 3, (2, 2)),
            Stage("ghost", 1, 64, 4, (2, 2)),
            Stage("inverted", 6, 96, 3, (2, 2)),
            Stage("inverted", 6, 128, 3, (1, 1)),
            Stage("inverted", 6, 160, 3, (2, 2)),
            Stage("inverted", 6, 320, 1, (1, 1)),
        ),
        classifier_channels=1280,
        neck_channels=128,
        batch=8,
        learning_rate=1.5e-3,
        pretraining_rate=3e-4,
        finish_s=40.0,
    ),
    # A motion can lie anywhere across the image, but up and down each row has a fixed meaning.
    # So the stem reads a whole column at once, and every later layer slides along time alone.
    "fast": Preset(
        pool=4,
        stem_channels=48,
        stem_kernel=(112, 1),
        stem_stride=(112, 1),
        kernel=(1, 5),
        stages=(
            Stage("inverted", 1, 48, 1, (1, 2)),
            Stage("ghost", 1, 64, 2, (1, 2)),
            Stage("inverted", 2, 64, 2, (1, 2)),
            Stage("inverted", 2, 96, 2, (1, 2)),
        ),
        classifier_channels=192,
        neck_channels=64,
        batch=32,
        learning_rate=4e-3,
        pretraining_rate=3e-3,
        finish_s=5.0,
        muon_rate=2.0,
    ),
}


def preset_for(name: str, backbone: str = "mgnet") -> Preset:
    """The preset `name`. For comparisons, another `backbone` has the same widths and one kind of block."""
    if name not in PRESETS:
        raise SettingsError(f'There is no preset "{name}". Choose from: {", ".join(PRESETS)}.')
    preset = PRESETS[name]
    if backbone == "mobilenetv2":
        stages = [s._replace(block="inverted", expansion=2) if s.block == "ghost" else s for s in preset.stages]
    elif backbone == "ghostnet":
        stages = [s._replace(block="ghost_bottleneck", expansion=2 * s.expansion) for s in preset.stages]
    else:
        return preset
    return replace(preset, stages=tuple(stages))

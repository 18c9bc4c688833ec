"""MGNet: MobileNetV2 with a Ghost stage, and the head that it is pretrained with."""

from torch import Tensor, nn

from emgvision.training.networks.blocks import Block, conv
from emgvision.training.networks.presets import Preset

TAP_STRIDES = (16, 32, 64)


class MGNet(nn.Module):
    def __init__(self, preset: Preset) -> None:
        super().__init__()
        self.stem = conv(3, preset.stem_channels, preset.stem_kernel, preset.stem_stride)
        self.stages = nn.ModuleList()
        channels, stride = preset.stem_channels, preset.pool * preset.stem_stride[1]
        last_at_stride = {}
        for index, stage in enumerate(preset.stages):
            blocks = []
            for step in (stage.stride, *[(1, 1)] * (stage.repeats - 1)):
                blocks.append(Block(stage.block, channels, stage.channels, stage.expansion, preset.kernel, step))
                channels = stage.channels
            self.stages.append(nn.Sequential(*blocks))
            stride *= stage.stride[1]
            last_at_stride[stride] = index
        self.taps = [last_at_stride[stride] for stride in TAP_STRIDES]
        self.channels = [preset.stages[index].channels for index in self.taps]

    def forward(self, images: Tensor) -> list[Tensor]:
        """Turn pooled `images` [N, 3, H, W], from 0 to 255, into maps at strides 16, 32 and 64 of the full one."""
        return self.after_stem(self.stem(images))

    def after_stem(self, stem: Tensor) -> list[Tensor]:
        maps = [stem]
        for stage in self.stages:
            maps.append(stage(maps[-1]))
        return [maps[index + 1] for index in self.taps]


class MotionClassifier(nn.Module):
    """For an image of one motion: its class, and its box's width and height as fractions of the image."""

    def __init__(self, backbone: MGNet, preset: Preset, classes: int) -> None:
        super().__init__()
        self.backbone = backbone
        self.widen = conv(backbone.channels[-1], preset.classifier_channels)
        self.classify = nn.Conv2d(preset.classifier_channels, classes, 1)
        self.measure = nn.Conv2d(preset.classifier_channels, 2, 1)

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        pooled = self.widen(self.backbone(images)[-1]).mean(dim=(2, 3), keepdim=True)
        return self.classify(pooled).flatten(1), self.measure(pooled).flatten(1).sigmoid()

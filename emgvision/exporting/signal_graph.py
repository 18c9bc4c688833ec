"""The whole path, from raw samples to motions, as a torch module that exports to standard ONNX operators."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, MAX_CANDIDATES, SIGMA
from emgvision.dsp.filters import run_sections
from emgvision.exporting.missing_data import GapMender, long_gaps
from emgvision.imaging.stack import COLUMN_TICKS, LANE_RANGE_DB, SMOOTH_COLUMNS, TINY_POWER, Stack
from emgvision.imaging.trace import Gains, painter_for
from emgvision.imaging.waveform import FULL_SCALE, Waveform
from emgvision.model.boxes.votes import MAX_GAP_S, MIN_EVENT_S
from emgvision.model.card import Card
from emgvision.training.networks.detector import MotionDetector

MAX_DETECTIONS = 12


def _tensor(array: Array) -> Tensor:
    return torch.tensor(np.array(array), dtype=torch.float32)


class BlockFilter(nn.Module):
    """Recursive filters without a loop over samples, for which ONNX has no quick operator.

    A tick's output is linear in its samples and in the state at its start. The states follow from a prefix sum, which
    doubles its reach in each round. So this is exact, where a convolution would cut off the notches' long ringing.
    """

    def __init__(self, filters: list[Array], tick_samples: int) -> None:
        super().__init__()
        responses = [self._responses(sections, tick_samples) for sections in filters]
        direct, into_state, from_state, carry = (np.stack(part)[:, None] for part in zip(*responses, strict=True))
        self.direct, self.into_state, self.from_state = map(_tensor, (direct, into_state, from_state))
        self.carries = [_tensor(np.linalg.matrix_power(carry, 1 << bit)) for bit in range(IMAGE_PX.bit_length())]

    @staticmethod
    def _responses(sections: Array, length: int) -> tuple[Array, ...]:
        """One tick's output and final state, for a unit of each input sample and then of each state."""
        basis = np.eye(length + 2 * len(sections))
        output, final = run_sections(sections, basis[:, :length], basis[:, length:])
        return output[:length], final[:length], output[length:], final[length:]

    def forward(self, ticks: Tensor) -> Tensor:
        """Filter `ticks` [channels, ticks, samples] into [filters, channels, ticks, samples]."""
        state = ticks @ self.into_state
        for bit, carry in enumerate(self.carries):
            state = state + _later(state, 1 << bit) @ carry
        return ticks @ self.direct + _later(state, 1) @ self.from_state


def _later(values: Tensor, ticks: int) -> Tensor:
    return functional.pad(values[:, :, : IMAGE_PX - ticks], (0, 0, ticks, 0))


class StackDrawing(nn.Module):
    """`imaging.stack`, drawn at the pooled size."""

    def __init__(self, stack: Stack, gains: Array, tick_samples: int, pool: int) -> None:
        super().__init__()
        cleaning, *bands = stack.encoding.sections(stack.encoding.rate_hz)
        bands = [np.vstack([cleaning, band]) for band in bands]
        self.filter, self.stack, self.pool = BlockFilter(bands, tick_samples), stack, pool
        self.scale, self.steps = _tensor(np.square(gains).T[..., None]), _tensor(stack.colour_steps)
        columns = IMAGE_PX // COLUMN_TICKS
        smoothing = np.zeros((columns, columns))
        for lag in range(SMOOTH_COLUMNS):
            np.add.at(smoothing, (np.maximum(np.arange(columns) - lag, 0), np.arange(columns)), 1 / SMOOTH_COLUMNS)
        self.smoothing = _tensor(smoothing)
        self.running = _tensor(np.triu(np.ones((len(gains), len(gains)))) * stack.weights[:, None])
        self.floors = _tensor(np.arange(stack.baseline_px - pool, -1, -pool)[:, None, None])

    def forward(self, ticks: Tensor, present: Tensor) -> Tensor:
        stack, channels, columns = self.stack, len(self.steps), IMAGE_PX // COLUMN_TICKS
        whole = present.reshape(channels, columns, COLUMN_TICKS).amin(dim=2)
        power = self.filter(ticks).square().reshape(3, channels, columns, -1).mean(dim=3) * self.scale * whole
        layers = ((power.mean(dim=0) @ self.smoothing) * whole).sqrt().T @ self.running
        total = layers[:, -1:].clamp(min=TINY_POWER)
        low, high = stack.encoding.range_db
        height = ((20 * total.log10() - low) / (high - low)).clamp(0, 1) * stack.baseline_px
        covered = (((layers * height / total + 0.5).floor() - self.floors) / self.pool).clamp(0, 1)
        low, high = LANE_RANGE_DB
        lanes = (((10 * power.clamp(min=TINY_POWER).log10() - low) * (255 / (high - low))).clamp(0, 255) + 0.5).floor()
        lanes = lanes[:, :, None].expand(-1, -1, stack.lane_px // self.pool, -1).reshape(3, -1, columns)
        gap = torch.zeros(3, (IMAGE_PX - stack.baseline_px - channels * stack.lane_px) // self.pool, columns)
        image = torch.cat([(covered @ self.steps).permute(2, 0, 1), gap, lanes], dim=1)
        return image[..., None].expand(-1, -1, -1, COLUMN_TICKS // self.pool).flatten(2)


class WaveformDrawing(nn.Module):
    """`imaging.waveform`, drawn at the pooled size."""

    def __init__(self, waveform: Waveform, gains: Array, tick_samples: int, pool: int) -> None:
        super().__init__()
        self.filter = BlockFilter(waveform.encoding.sections(waveform.encoding.rate_hz)[:1], tick_samples)
        self.pool = pool
        self.mix = _tensor(waveform.mix(gains)[:, None, None] / FULL_SCALE)
        self.rows = _tensor(np.arange(IMAGE_PX)[:, None])

    def forward(self, ticks: Tensor, present: Tensor) -> Tensor:
        fused = (self.filter(ticks)[0] * self.mix * present[..., None]).sum(dim=0).clamp(-1, 1)
        top, bottom = (1 - fused.amax(dim=1)) * IMAGE_PX / 2 - 0.5, (1 - fused.amin(dim=1)) * IMAGE_PX / 2 + 0.5
        covered = (torch.minimum(bottom, self.rows + 1) - torch.maximum(top, self.rows)).clamp(0, 1) * present.amax(
            dim=0
        )
        return functional.avg_pool2d(255 * covered[None, None], self.pool)[0].expand(3, -1, -1)


class SignalGraph(nn.Module):
    """float32 [channels, samples] to detections [K, 5], and the pooled image that they were found in.

    Missing data are found, held over and drawn as `detect.py` does. No motion is reported over a long gap in any
    channel, so a sensor that is dead for the whole window gives no motions at all.
    """

    confidence: Tensor

    def __init__(self, network: MotionDetector, card: Card, gains: Gains, confidence: float) -> None:
        super().__init__()
        encoding = card.signal_encoding("The model")
        painter, self.tick_samples = painter_for(encoding), round(encoding.tick_s * encoding.rate_hz)
        drawing = StackDrawing if isinstance(painter, Stack) else WaveformDrawing
        self.draw = drawing(painter, gains.values, self.tick_samples, network.preset.pool)  # type: ignore[arg-type]
        self.network, self.tick_s, self.channels = network, encoding.tick_s, len(gains.values)
        self.full_height_px = painter.baseline_px
        self.mend = GapMender(encoding.rate_hz, coarse=gains.unit == "count")
        self.long_gap_ticks = int(MAX_GAP_S / encoding.tick_s) + 1
        self.register_buffer("confidence", torch.tensor([confidence]))
        self.ranges = _tensor(np.array([card.angles.ranges_deg.get(motion, np.nan) for motion in card.classes]))
        groups = np.array(card.groups)
        self.members, self.same_group = (
            _tensor(groups == np.unique(groups)[:, None]),
            _tensor(groups == groups[:, None]),
        )
        self.row_numbers = torch.arange(network.candidate_count).repeat(len(self.members))
        self.order = torch.tensor(gains.order or range(len(gains.values)))
        self.centres = _tensor(np.arange(IMAGE_PX) + 0.5)

    def forward(self, emg: Tensor) -> tuple[Tensor, Tensor]:
        mended, missing = self.mend(emg[self.order])
        present = 1 - missing.float().reshape(self.channels, IMAGE_PX, self.tick_samples).amax(dim=2)
        image = self.draw(mended.reshape(self.channels, IMAGE_PX, self.tick_samples), present)

        xyxy, scores, angles, _ = (output[0] for output in self.network.decode(image[None]))
        best, labels = (scores * self.members[:, None]).reshape(-1, len(self.ranges)).max(dim=1)
        best, kept = best.topk(MAX_CANDIDATES)
        rows, labels = self.row_numbers[kept], labels[kept]
        xyxy = xyxy[rows]
        angle = angles[rows].gather(1, labels[:, None])[:, 0]
        effort = ((xyxy[:, 3] - xyxy[:, 1]) / self.full_height_px).clamp(max=1)
        angle = torch.where(angle.isnan(), self.ranges[labels] * effort, angle.clamp(min=0))
        kept, score = _soft_nms(xyxy, best, self.same_group[labels][:, labels])
        left, right, is_signal = self._clear_of_gaps(xyxy[kept, 0], xyxy[kept, 2], 1 - present.amin(dim=0))
        table = torch.stack(
            [left * self.tick_s, (right - left) * self.tick_s, labels[kept].float(), score, angle[kept]], dim=1
        )
        order = (-left).topk(MAX_DETECTIONS)[1]
        return table[order][((score >= self.confidence) & is_signal)[order]], image

    def _clear_of_gaps(self, left: Tensor, right: Tensor, missing: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Cut each box down to its longest stretch with no long gap. Give its edges, and whether enough is left."""
        gaps = long_gaps(missing, self.long_gap_ticks)
        inside = ((self.centres > left[:, None]) & (self.centres < right[:, None])).float()
        usable, stretch = inside * (1 - gaps), gaps.cumsum(dim=0)
        same_stretch = (stretch[:, None] == stretch).float()
        longest = usable * same_stretch[((usable @ same_stretch) * usable).argmax(dim=1)]
        first, length = longest.argmax(dim=1).float(), longest.sum(dim=1)
        is_cut = (inside * gaps).sum(dim=1) > 0
        has_signal = (longest * (1 - missing)).sum(dim=1) > 0
        left, right = torch.where(is_cut, first, left), torch.where(is_cut, first + length, right)
        return left, right, has_signal & is_reportable(left, right, self.tick_s)


def is_reportable(left_px: Any, right_px: Any, tick_s: float) -> Any:
    """Mark the boxes that last as long as an event must, or that are still growing at the right edge.

    Args:
        left_px: The boxes' left edges, as an array or a tensor.
        right_px: Their right edges.
        tick_s: The time of a pixel.
    """
    return ((right_px - left_px) * tick_s >= MIN_EVENT_S) | (right_px > IMAGE_PX - COLUMN_TICKS)


def _soft_nms(xyxy: Tensor, scores: Tensor, are_rivals: Tensor) -> tuple[Tensor, Tensor]:
    """`boxes.soft_nms`, unrolled for MAX_DETECTIONS rounds."""
    sides = (torch.minimum(xyxy[:, None, 2:], xyxy[:, 2:]) - torch.maximum(xyxy[:, None, :2], xyxy[:, :2])).clamp(min=0)
    shared, area = sides[..., 0] * sides[..., 1], (xyxy[:, 2] - xyxy[:, 0]) * (xyxy[:, 3] - xyxy[:, 1])
    iou = shared / (area[:, None] + area - shared).clamp(min=1e-9)
    decay = ((iou * are_rivals).square() / -SIGMA).exp() * _tensor(1 - np.eye(MAX_CANDIDATES))
    rows, kept = [], []
    for _ in range(MAX_DETECTIONS):
        score, row = scores.topk(1)
        rows.append(row)
        kept.append(score)
        scores = scores * decay[row][0]
    return torch.cat(rows), torch.cat(kept)

"""The box network in ONNX Runtime, and the step from its candidates to boxes."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import cv2
import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, MAX_CANDIDATES, MIN_SCORE, SIGMA, Boxes, Suppress, best_candidates, soft_nms
from emgvision.dsp.kernels import kernel
from emgvision.errors import ModelError
from emgvision.imaging.stack import WIDTH, Strip
from emgvision.model.boxes.compiled import NOTHING_KEPT, CompiledNetwork, OnStrip
from emgvision.model.card import Card
from emgvision.model.files import open_session
from emgvision.model.graphs.pooled_stem import KEPT_INPUT, PLACES_INPUT, POOL, POOLED_INPUT

IMAGE_INPUT = "image"
IMAGE_OUTPUTS = ("boxes", "scores", "angles_deg", "ongoing")


class Network(Protocol):
    """`shrink` is how many times smaller than 448 px it wants its images."""

    card: Card
    shrink: int

    def __call__(self, images: Array) -> Sequence[Array]:
        """uint8 RGB [N, H, W, 3] to the arrays named in IMAGE_OUTPUTS."""


def to_boxes(outputs: Sequence[Array], suppress: Suppress = soft_nms, groups: Sequence[int] = ()) -> list[Boxes]:
    """Turn a network's `outputs` into each image's boxes, with `suppress` within each of the classes' `groups`."""
    return [image_boxes([output[image] for output in outputs], suppress, groups) for image in range(len(outputs[0]))]


def image_boxes(candidates: Sequence[Array], suppress: Suppress, groups: Sequence[int]) -> Boxes:
    """The boxes that `suppress` leaves of one image's `candidates`, within each of the classes' `groups`."""
    xyxy, scores, angles, ongoing = candidates
    count, classes = scores.shape
    fits = (xyxy.shape, angles.shape, ongoing.shape) == ((count, 4), scores.shape, (count,))  # it checks no bounds
    if not (suppress is soft_nms and fits and len(groups) in (0, classes) and (run := kernel("soft_nms"))):
        return suppress(best_candidates(xyxy, scores, angles, ongoing, groups=groups), groups=groups)
    corners, labels = np.empty((MAX_CANDIDATES, 4), np.float32), np.empty(MAX_CANDIDATES, np.int64)
    values, each_group = np.empty((3, MAX_CANDIDATES), np.float32), np.array(groups or [0] * classes, np.int64)
    given = [np.ascontiguousarray(array, np.float32) for array in candidates]
    kept = run(*given, each_group, SIGMA, MIN_SCORE, corners, labels, values)
    return Boxes(corners[:kept].copy(), labels[:kept].copy(), *values[:, :kept].copy())


class OnnxNetwork:
    """A model's box network. It takes images of 448 px, or pooled ones.

    Args:
        path: The model's file.
        session: Its graph, open.
        card: Its card.
        pooled_graph: The same network from pooled images on, where it pools. See `graphs.pooled_stem`.
    """

    def __init__(self, path: Path, session: Any, card: Card, pooled_graph: bytes | None = None) -> None:
        self.path, self.card = path, card
        if card.input != IMAGE_INPUT:
            raise ModelError(f"{path} is a {card.input} graph, made for a controller. Give the run's model.onnx.")
        shapes = {output.name: output.shape for output in session.get_outputs()}
        if tuple(shapes) != IMAGE_OUTPUTS or shapes["scores"][-1] != len(card.classes):
            raise ModelError(f"{path} has a network that does not fit its settings. Export it again.")
        threads = session.get_session_options().intra_op_num_threads
        self._session = open_session(pooled_graph, threads) if pooled_graph else session
        inputs = {tensor.name for tensor in self._session.get_inputs()}
        self._is_pooled, self.reads_strips = POOLED_INPUT in inputs, PLACES_INPUT in inputs
        self.shrink = POOL if self._is_pooled else 1
        self._names, self._pooled_graph = [output.name for output in self._session.get_outputs()], pooled_graph

    @cached_property
    def on_strip(self) -> OnStrip | None:
        """The fastest way to run a strip, if it `reads_strips`. The first use loads the compiled code."""
        if not (self._pooled_graph and self.reads_strips):
            return None
        return CompiledNetwork.checked(self._pooled_graph, self.card.groups, self._in_runtime) or self._in_runtime

    def __call__(self, images: Array) -> Sequence[Array]:
        if not self._is_pooled:
            return list(self._session.run(None, {IMAGE_INPUT: images}))
        if images.shape[1] == IMAGE_PX:
            size = (IMAGE_PX // POOL,) * 2
            images = np.array(
                [cv2.resize(one.astype(np.float32), size, interpolation=cv2.INTER_AREA) for one in images]
            )
        columns = images.swapaxes(1, 2).astype(np.float32, order="C")  # drawn ones lie so in memory already
        if not self.reads_strips:
            return list(self._session.run(None, {POOLED_INPUT: columns}))
        places = np.arange(len(columns) * columns.shape[1], dtype=np.int64)
        return self._in_runtime(Strip(columns.reshape(len(places), -1, 3), places, goes_on=False), NOTHING_KEPT)[0]

    def _in_runtime(self, strip: Strip, kept: Array) -> tuple[Sequence[Array], Array]:
        columns = np.asarray(strip.columns[None], np.float32)
        *outputs, sums = self._session.run(
            self._names, {POOLED_INPUT: columns, PLACES_INPUT: strip.places, KEPT_INPUT: kept}
        )
        return outputs, sums[-WIDTH:]

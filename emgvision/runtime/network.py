"""Finds a model file and opens it in ONNX Runtime."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import onnxruntime

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, Boxes
from emgvision.data.model_card import METADATA_KEY, Card
from emgvision.errors import ModelError
from emgvision.files import resource
from emgvision.runtime.detection.nms import Suppress, best_candidates, soft_nms
from emgvision.runtime.graphs.pooled import POOL, POOLED_INPUT, without_pooling, without_present_row

IMAGE_INPUT = "image"
IMAGE_OUTPUTS = ("boxes", "scores", "angles_deg", "ongoing")
MAX_MODEL_BYTES = 1 << 30


class Network(Protocol):
    """`shrink` is how many times smaller than 448 px it wants its images."""

    card: Card
    shrink: int

    def __call__(self, images: Array) -> Sequence[Array]:
        """uint8 RGB [N, H, W, 3] to the arrays named in IMAGE_OUTPUTS."""


def to_boxes(outputs: Sequence[Array], suppress: Suppress = soft_nms, groups: Sequence[int] = ()) -> list[Boxes]:
    """Turn a network's `outputs` into each image's boxes, with `suppress` within each of the classes' `groups`."""
    return [
        suppress(best_candidates(xyxy, scores, angles, ongoing, groups=groups), groups=groups)
        for xyxy, scores, angles, ongoing in zip(*outputs, strict=True)
    ]


def shipped_models() -> list[str]:
    """Give the names of the models that come with emgvision."""
    return sorted(path.parent.name for path in resource("weights").glob("*/model.onnx"))


def locate_model(weights: str | os.PathLike[str], names: Sequence[str] = ("model.onnx",)) -> Path:
    """A file as it is, or the first of `names` in a run folder or a shipped model's folder."""
    path = Path(weights)
    if path.is_file():
        return path
    folders = [path, resource("weights") / path] if str(weights) in shipped_models() else [path]
    for candidate in (folder / name for folder in folders for name in names):
        if candidate.is_file():
            return candidate
    if path.is_dir():
        raise ModelError(f"{path} has no {names[0]}. If its training was stopped, finish it with --resume.")
    shipped = ", ".join(shipped_models()) or "none"
    raise ModelError(f"{path} does not exist. Give a model file, a run folder or a shipped name ({shipped}).")


def open_session(model: Path | bytes, threads: int = 1) -> Any:
    """Open the file or the bytes `model` in ONNX Runtime, to run on this many `threads`."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 4
    if isinstance(model, Path) and model.stat().st_size > MAX_MODEL_BYTES:
        raise ModelError(f"{model} is over the limit of {MAX_MODEL_BYTES >> 30} GB for a model. Check the path.")
    content = model.read_bytes() if isinstance(model, Path) else model
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # ONNX Runtime's errors share no base class
        if isinstance(model, Path):
            raise ModelError(f"{model} is damaged, or not an ONNX model. Give the model.onnx of a run.") from error
        raise ModelError(
            f"ONNX Runtime {onnxruntime.__version__} cannot load the graph that emgvision has built "
            f"({str(error)[:200]}). Upgrade it with `pip install -U onnxruntime`, and please report this."
        ) from error


def read_metadata(session: Any, path: Path) -> str:
    """Give the card's JSON from the `session` of the file `path`."""
    metadata = session.get_modelmeta().custom_metadata_map
    if METADATA_KEY not in metadata:
        raise ModelError(f"{path} is an ONNX model, but not one of emgvision's. Give the model.onnx of a run.")
    return str(metadata[METADATA_KEY])


def load_model(weights: str | os.PathLike[str], threads: int = 1) -> tuple[Path, Any, Card]:
    """The file, its session and its card."""
    path = locate_model(weights)
    if path.suffix == ".pt":
        raise ModelError(
            f"{path} is a training checkpoint. Give the run's folder, or make an ONNX model of it with `emgvision "
            "export`."
        )
    session = open_session(path, threads)
    if "emg" in (tensor.name for tensor in session.get_inputs()):
        raise ModelError(f"{path} reads raw samples, and is made for a controller. Give the run's model.onnx.")
    return path, session, Card.from_json(read_metadata(session, path), path)


class OnnxNetwork:
    """The network in the file `path`, open as `session`, with its `card`. It takes images of 448 px, or pooled ones.

    `content` is the model, where it is not in the file yet.
    """

    def __init__(self, path: Path, session: Any, card: Card, content: bytes | None = None) -> None:
        self.path, self._session, self.card = path, session, card
        if self.card.input != "image":
            raise ModelError(
                f"{self.path} is a {self.card.input} graph, made for a controller. Give the run's model.onnx."
            )
        shapes = {output.name: output.shape for output in self._session.get_outputs()}
        if tuple(shapes) != IMAGE_OUTPUTS or shapes["scores"][-1] != len(self.card.classes):
            raise ModelError(f"{self.path} has a network that does not fit its settings. Export it again.")
        content, threads = content or path.read_bytes(), session.get_session_options().intra_op_num_threads
        if candidates := without_present_row(content):  # that row is for programs that have nothing but the image
            content, self._session = candidates, open_session(candidates, threads)
        pooled = without_pooling(content)
        self._pooled: Any = pooled and open_session(pooled, threads)
        self.shrink = POOL if pooled else 1

    def __call__(self, images: Array) -> Sequence[Array]:
        if images.shape[1] < IMAGE_PX:
            return list(self._pooled.run(None, {POOLED_INPUT: images.swapaxes(1, 2)}))  # as they lie in memory
        return list(self._session.run(None, {IMAGE_INPUT: images}))

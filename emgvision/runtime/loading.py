"""Opens any model of ours, the detector or a baseline, behind one interface."""

import os
import zlib
from collections.abc import Mapping
from pathlib import Path

from emgvision.cards.card import FITTED, Card, has_no_boxes, with_ranges
from emgvision.cards.model_files import locate_model
from emgvision.detection.network import OnnxNetwork
from emgvision.errors import ModelError
from emgvision.graphs.pooled_stem import POOLED_KEY, unpack_pooled_graph, with_places
from emgvision.graphs.session import open_session, read_metadata
from emgvision.legacy.models.columns import Card2Reader
from emgvision.legacy.models.fit import Card2Fit
from emgvision.legacy.models.pooled import with_pooled_graph
from emgvision.legacy.models.step import Card2Step
from emgvision.legacy.models.upgrade import has_card_2_parts, upgraded
from emgvision.runtime.baseline_engine import FEATURES_INPUT, BaselineEngine
from emgvision.runtime.detector_engine import DetectorEngine
from emgvision.runtime.engine import Engine, Pipeline
from emgvision.runtime.profile_engine import ProfileEngine


def open_model(
    weights: str | os.PathLike[str],
    confidence: float | None = None,
    threads: int = 1,
    ranges_deg: Mapping[str, float] | None = None,
) -> Engine:
    """Open `weights` to run on `threads`, with the least `confidence` of an event and the user's `ranges_deg`."""
    path = locate_model(weights)
    if path.suffix == ".pt":
        raise ModelError(
            f"{path} is a training checkpoint. Give the run's folder, or make an ONNX model of it with `emgvision "
            "export`."
        )
    return engine_of(path, path, confidence, threads, ranges_deg)


def engine_of(
    path: Path,
    model: Path | bytes,
    confidence: float | None = None,
    threads: int = 1,
    ranges_deg: Mapping[str, float] | None = None,
) -> Engine:
    """Open the file or the bytes `model`, under the name `path`. See `open_model` for `confidence`, `threads` and
    `ranges_deg`.
    """
    session = open_session(model, threads)
    if "emg" in (tensor.name for tensor in session.get_inputs()):
        raise ModelError(f"{path} reads raw samples, and is made for a controller. Give the run's model.onnx.")
    card = with_ranges(upgraded(Card.from_json(read_metadata(session, path), path), path), ranges_deg or {})
    if card.input == FITTED:
        return ProfileEngine(path, card, confidence)
    if card.input == FEATURES_INPUT:
        return BaselineEngine(path, session, card, confidence)
    content = model.read_bytes() if isinstance(model, Path) else model
    packed = with_pooled_graph(session.get_modelmeta().custom_metadata_map.get(POOLED_KEY, ""), content)
    try:
        pooled_graph = (stored := unpack_pooled_graph(packed, content)) and with_places(stored)
    except (ValueError, zlib.error) as error:
        raise ModelError(f"{path} has damaged settings ({error!r}). Train or export it again.") from error
    pipeline = Pipeline(Card2Fit, Card2Step, Card2Reader) if has_card_2_parts(card) else Pipeline()
    return DetectorEngine(OnnxNetwork(path, session, card, pooled_graph), confidence, pipeline)


def open_detector(weights: str | os.PathLike[str], threads: int = 1) -> DetectorEngine:
    """Open `weights` to run on `threads`, and refuse a model with no boxes."""
    engine = open_model(weights, threads=threads)
    if engine.card.input == FITTED:
        raise has_no_boxes(engine.path, "timing an image")
    if not isinstance(engine, DetectorEngine):
        raise ModelError(f"{engine.path} is a baseline, which draws no images. `emgvision compare` gives its time.")
    return engine

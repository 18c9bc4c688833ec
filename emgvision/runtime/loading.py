"""Opens any model of ours, the detector or a baseline, behind one interface."""

import os
from collections.abc import Mapping

from emgvision.data.model_card import FITTED, has_no_boxes, with_ranges
from emgvision.errors import ModelError
from emgvision.runtime.baselines.engine import FEATURES_INPUT, BaselineEngine
from emgvision.runtime.detector_engine import DetectorEngine
from emgvision.runtime.engine import Engine
from emgvision.runtime.network import OnnxNetwork, load_model
from emgvision.runtime.profile_engine import ProfileEngine


def open_model(
    weights: str | os.PathLike[str],
    confidence: float | None = None,
    threads: int = 1,
    ranges_deg: Mapping[str, float] | None = None,
) -> Engine:
    """Open `weights` to run on `threads`, with the least `confidence` of an event and the user's `ranges_deg`."""
    path, session, card = load_model(weights, threads)
    card = with_ranges(card, ranges_deg or {})
    if card.input == FITTED:
        return ProfileEngine(path, card, confidence)
    if card.input == FEATURES_INPUT:
        return BaselineEngine(path, session, card, confidence)
    return DetectorEngine(OnnxNetwork(path, session, card), confidence)


def open_detector(weights: str | os.PathLike[str], threads: int = 1) -> DetectorEngine:
    """Open `weights` to run on `threads`, and refuse a model with no boxes."""
    engine = open_model(weights, threads=threads)
    if engine.card.input == FITTED:
        raise has_no_boxes(engine.path, "timing an image")
    if not isinstance(engine, DetectorEngine):
        raise ModelError(f"{engine.path} is a baseline, which draws no images. `emgvision compare` gives its time.")
    return engine

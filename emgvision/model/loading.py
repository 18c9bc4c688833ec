"""Opens any model of ours, and saves one with its calibration."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path

from emgvision.errors import ModelError, SettingsError
from emgvision.model.baseline import FEATURES_INPUT, Baseline
from emgvision.model.boxes.network import OnnxNetwork
from emgvision.model.boxes.spans import CONFIDENCE
from emgvision.model.card import FITTED, with_ranges
from emgvision.model.card_format import METADATA_KEY, card_json, read_card
from emgvision.model.files import check_model_path, locate_model, write_model
from emgvision.model.graphs.onnx_bytes import with_metadata
from emgvision.model.graphs.pooled_stem import (
    POOLED_KEY,
    digest_of,
    pack_pooled_graph,
    unpack_pooled_graph,
    with_places,
)
from emgvision.model.graphs.session import open_session, read_metadata
from emgvision.model.model import Model


def open_model(
    weights: str | os.PathLike[str],
    confidence: float | None = None,
    threads: int = 1,
    ranges_deg: Mapping[str, float] | None = None,
) -> Model:
    """Open a file, a run folder or a shipped name, with the least `confidence` of an event and the user's ranges."""
    path = locate_model(weights)
    if path.suffix == ".pt":
        raise ModelError(
            f"{path} is a training checkpoint. Give the run's folder, or make an ONNX model of it with `emgvision "
            "export`."
        )
    return model_of(path, path, confidence, threads, ranges_deg)


def model_of(
    path: Path,
    source: Path | bytes,
    confidence: float | None = None,
    threads: int = 1,
    ranges_deg: Mapping[str, float] | None = None,
) -> Model:
    """Open a file or its bytes, under the name `path`."""
    if confidence is not None and not 0 < confidence < 1:
        raise SettingsError(f"--confidence is {confidence:g}. Give a value between 0 and 1.")
    session = open_session(source, threads)
    if "emg" in (tensor.name for tensor in session.get_inputs()):
        raise ModelError(f"{path} reads raw samples, and is made for a controller. Give the run's model.onnx.")
    card = with_ranges(read_card(read_metadata(session, path), path), ranges_deg or {})
    model = Model(path, card, confidence or CONFIDENCE)
    if card.input == FEATURES_INPUT:
        model.baseline, model.confidence = Baseline(path, session, card), confidence or 0.0
    elif card.input != FITTED:
        content = source.read_bytes() if isinstance(source, Path) else source
        packed = session.get_modelmeta().custom_metadata_map.get(POOLED_KEY, "")
        model.boxes = OnnxNetwork(path, session, card, _pooled_graph(packed, content, path))
    if card.older:
        from emgvision.legacy.models.parts import HEAD_PARTS

        model.older = HEAD_PARTS
    return model


def _pooled_graph(packed: str, content: bytes, path: Path) -> bytes | None:
    """A file may lack its pooled graph, or another program may have changed its network. It is then made anew."""
    try:
        stored = unpack_pooled_graph(
            packed if packed.startswith(digest_of(content)) else pack_pooled_graph(content), content
        )
        return stored and with_places(stored)
    except (ValueError, zlib.error) as error:
        raise ModelError(f"{path} has damaged settings ({error!r}). Train or export it again.") from error


def save_calibrated(model: Model, path: Path) -> None:
    check_model_path(path)
    write_model(path, calibrated_file(model))


def calibrated_file(model: Model) -> bytes:
    """A copy of the model's file, that holds its present calibration."""
    return with_metadata(model.path.read_bytes(), {METADATA_KEY: json.dumps(card_json(model.calibrated_card()))})

"""Stores a calibration in a copy of its model."""

import json
from pathlib import Path

from emgvision.cards.card import METADATA_KEY
from emgvision.cards.model_files import check_model_path, write_model
from emgvision.graphs.onnx_bytes import with_metadata
from emgvision.runtime.engine import Engine


def save_calibrated(engine: Engine, path: Path) -> None:
    """Write the model of `engine`, with its present calibration, to `path`."""
    check_model_path(path)
    write_model(path, calibrated_file(engine))


def calibrated_file(engine: Engine) -> bytes:
    """Give the model file of `engine`, with its present calibration."""
    return with_metadata(engine.path.read_bytes(), {METADATA_KEY: json.dumps(engine.calibrated_card().to_json())})

"""What made a log of decisions."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emgvision import __version__
from emgvision.control.stream_controller import StreamController
from emgvision.io.tables.text import open_text
from emgvision.live.sources.base import Source
from emgvision.model.fit import Fit
from emgvision.model.model import Model

FORMAT_VERSION = 1


def provenance(
    model: Model, fit: Fit, controller: StreamController, source: Source, joints: Path | None, flags: Mapping[str, Any]
) -> dict[str, Any]:
    """The file's hash tells the model. The step graph's also holds a calibration that was made on the spot."""
    joint_map = None
    if joints:
        with open_text(joints) as file:
            joint_map = file.read()
    return {
        "format_version": FORMAT_VERSION,
        "emgvision": __version__,
        "model": {
            "path": str(model.path),
            "sha256": hashlib.sha256(model.path.read_bytes()).hexdigest() if model.path.is_file() else None,
            "step_graph_sha256": controller.graph_sha256,
            "gains": fit.whose,
            "verdict": fit.verdict.grade,
            "problems": list(fit.verdict.problems),
        },
        "joint_map": joint_map,
        "source": {
            "name": source.label,
            "channels": list(source.names),
            "rate_hz": source.rate_hz,
            "unit": source.unit,
            "simulated": source.simulated,
        },
        "flags": dict(flags),
    }

"""`emgvision.export`."""

import os
from pathlib import Path
from typing import Any

from emgvision.exporting.job import Export
from emgvision.io import ReadOptions


def export(
    weights: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    input: str | None = None,
    int8: bool = False,
    data: str | os.PathLike[str] | None = None,
    calibrate: str | os.PathLike[str] | None = None,
    joints: str | os.PathLike[str] | None = None,
    person: str | None = None,
    confidence: float | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Write a model for a controller, checked against the original, and return its size and the checks' results.

    Args:
        weights: A run folder, a fitted model, a checkpoint or a shipped name.
        out: The .onnx file to write; or a .c file, for the controller as C.
        input: What the graph is fed: "image", "signal" or "stream". The default is "stream", the controller itself,
            for a model with no boxes, for C, and with `joints`; and else "image".
        int8: Quantise it, with real examples.
        data: The examples to check it on. By default they are the run's own.
        calibrate: Recordings of the person whom it is for.
        joints: A joint map to build in.
        person: Whose gains to build in.
        confidence: The threshold to build in.
        reading: The keyword arguments of `emgvision.read`. `rate_hz` and `unit` are also the controller's own.
    """
    examples, calibration, joint_map = (None if one is None else Path(one) for one in (data, calibrate, joints))
    options = ReadOptions.from_keywords(reading)
    return Export(
        str(weights), Path(out), input, int8, examples, calibration, person, confidence, options, joint_map
    ).run()

"""Opens a graph in ONNX Runtime."""

from pathlib import Path
from typing import Any

import onnxruntime

from emgvision.errors import ModelError
from emgvision.model.card_format import METADATA_KEY
from emgvision.model.files import MAX_MODEL_BYTES


def open_session(model: Path | bytes, threads: int = 1, optimised: bool = True) -> Any:
    """Open the file or the bytes `model` in ONNX Runtime, to run on this many `threads`.

    A step graph opens four times as fast where it is not `optimised`, and runs no slower.
    """
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    if not optimised:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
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
    """The card's JSON from the `session` of the file `path`."""
    metadata = session.get_modelmeta().custom_metadata_map
    if METADATA_KEY not in metadata:
        raise ModelError(f"{path} is an ONNX model, but not one of emgvision's. Give the model.onnx of a run.")
    return str(metadata[METADATA_KEY])

"""A model's file: finding, opening and writing it, and its card as JSON. No model that is there already is lost.

msgspec reads and writes a card's parts by their types, and each part checks its own values.
"""

import base64
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
import onnxruntime

from emgvision.arrays import Array
from emgvision.errors import EmgvisionError, ModelError, SettingsError
from emgvision.events import composed
from emgvision.files import check_version, resource, write_files
from emgvision.model.card import Card
from emgvision.model.graphs import onnx_bytes

MAX_MODEL_BYTES = 1 << 30
_RUN_MARKS = ("best.pt", "last.pt", "settings.json")
FORMAT_VERSION = 5  # of the card
METADATA_KEY = "emgvision"
_TYPES = ("<f2", "<f4", "<f8")
_DAMAGE = (EmgvisionError, LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)
Part = TypeVar("Part")


def check_model_path(path: Path, alternative: str = "") -> None:
    """Refuse a `path` that is not an .onnx file's, or that is a run's own model. An `alternative` is offered."""
    if path.suffix != ".onnx":
        raise SettingsError(f"--out is {path}. Give a name that ends in .onnx{alternative}.")
    if path.name.casefold() == "model.onnx" and any(path.with_name(name).exists() for name in _RUN_MARKS):
        raise SettingsError(f"{path} is a run's own model.onnx, which is never replaced. Choose another --out.")


def write_model(path: Path, content: bytes) -> None:
    """Write `content` to `path`. Another model of that name is kept beside it."""
    write_files({path: content}, keep=[path])


def write_fitted(path: Path, card: Card) -> None:
    """Write a fitted model. The card is all of it. ONNX asks for a graph too, so that gives the format's version."""
    name, version = "format_version", np.array([FORMAT_VERSION], np.int64)
    graph = onnx_bytes.model(
        [onnx_bytes.node("Identity", ["version"], [name])],
        [onnx_bytes.constant("version", version)],
        [],
        [onnx_bytes.port(name, version)],
    )
    write_model(path, onnx_bytes.with_metadata(graph, {METADATA_KEY: json.dumps(card_json(card))}))


def shipped_models() -> list[str]:
    """The names of the models that come with emgvision."""
    return sorted(path.parent.name for path in resource("weights").glob("*/model.onnx"))


def locate_model(weights: str | os.PathLike[str], names: Sequence[str] = ("model.onnx",)) -> Path:
    """The file `weights`, or the first of `names` in that run folder or shipped model."""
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


def card_json(card: Card) -> dict[str, Any]:
    """The card's parts, and beside them the keys that a user's own program reads."""
    encoding = card.encoding
    return {
        "format_version": FORMAT_VERSION,
        **card.described(card.verdict_for(None)),
        "unit": encoding and encoding.unit,
        "rate_hz": encoding and encoding.rate_hz,
        **part_json(card),
    }


def read_card(stored: str | Mapping[str, Any], source: object) -> Card:
    """Read and check the card, of any version, that the file `source` has `stored`."""
    try:
        values = json.loads(stored) if isinstance(stored, str) else stored
        check_version(values, FORMAT_VERSION, source, ModelError)
        if composed(names := str(values.get("classes"))) != names:  # labels now have their accents composed
            values = json.loads(composed(json.dumps(values, ensure_ascii=False)))
        if values["format_version"] < FORMAT_VERSION or values.get("older"):
            from emgvision.legacy.models.cards import older_card

            card = older_card(values)
        else:
            card = read_part(values, Card)
    except ModelError:
        raise
    except (*_DAMAGE, msgspec.ValidationError) as error:
        raise ModelError(f"{source} has damaged settings ({error!r}). Train or export it again.") from error
    if part := card.misfit():
        raise ModelError(f"{source} has {part} that does not fit its settings. Calibrate or train it again.")
    return card


def part_json(part: object) -> Any:
    return msgspec.to_builtins(part, enc_hook=_packed)


def read_part(stored: object, kind: type[Part]) -> Part:
    return msgspec.convert(stored, kind, dec_hook=lambda _, packed: unpacked(packed))


def _packed(values: Array | np.generic) -> Any:
    """An array as base64, in the shortest type that loses nothing. Of a lower triangular matrix, only the triangle."""
    if not isinstance(values, np.ndarray):
        return values.item()
    is_triangle = values.ndim == 2 and len(values) == values.shape[1] > 1 and not np.triu(values, 1).any()
    kept = values[np.tril_indices(len(values))] if is_triangle else values
    with np.errstate(over="ignore"):
        kind = next((kind for kind in _TYPES if np.array_equal(kept.astype(kind), kept)), _TYPES[-1])
    data = base64.b64encode(kept.astype(kind).tobytes()).decode()
    return {"shape": list(values.shape), "type": kind, "triangle": is_triangle, "data": data}


def unpacked(stored: Mapping[str, Any]) -> Array:
    """A stored array, in at least float32."""
    if stored["type"] not in _TYPES:
        raise ValueError("an array of an unknown type")
    values = np.frombuffer(base64.b64decode(stored["data"]), stored["type"])
    values = values.astype(np.promote_types(values.dtype, np.float32))
    if not np.isfinite(values).all():
        raise ValueError("an array that is not finite")
    return triangular(values, stored["shape"][0]) if stored.get("triangle") else values.reshape(stored["shape"])


def triangular(values: Array, size: int) -> Array:
    """The square matrix whose lower triangle holds these `values`, row by row."""
    if values.shape != (size * (size + 1) // 2,):
        raise ValueError("a triangle of another size")
    matrix = np.zeros((size, size), values.dtype)
    matrix[np.tril_indices(size)] = values
    return matrix

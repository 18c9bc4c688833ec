"""A card as JSON. msgspec reads and writes its parts by their types, and each part checks its own values."""

import base64
import json
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
import numpy as np

from emgvision.arrays import Array
from emgvision.errors import EmgvisionError, ModelError
from emgvision.events import composed
from emgvision.files import check_version
from emgvision.model.card import Card

FORMAT_VERSION = 5
METADATA_KEY = "emgvision"
_TYPES = ("<f2", "<f4", "<f8")
_DAMAGE = (EmgvisionError, LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)
Part = TypeVar("Part")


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

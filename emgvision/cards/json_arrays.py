"""Arrays as a card stores them."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from emgvision.arrays import Array


def array_to_json(values: Array, dtype: str = "<f4") -> dict[str, Any]:
    """Pack `values` as base64 of the type `dtype`."""
    return {
        "shape": list(values.shape),
        "type": dtype,
        "data": base64.b64encode(values.astype(dtype).tobytes()).decode(),
    }


def array_from_json(stored: Mapping[str, Any]) -> Array:
    """Unpack what `array_to_json` has `stored`, as float32."""
    if stored["type"] not in ("<f2", "<f4"):
        raise ValueError("an array of an unknown type")
    values = np.frombuffer(base64.b64decode(stored["data"]), stored["type"]).reshape(stored["shape"])
    if not np.isfinite(values).all():
        raise ValueError("an array that is not finite")
    return values.astype(np.float32)

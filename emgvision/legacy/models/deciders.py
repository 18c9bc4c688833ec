"""Cards 3 and 4: their deciders read less evidence than today's, and have no layer for the activation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.model.card import EVIDENCE_SIZE, DeciderWeights
from emgvision.model.files import unpacked

_FIRST_EVIDENCE_SIZE = 104


def upgraded_decider(stored: Mapping[str, Any]) -> DeciderWeights:
    """Zeros for all that it lacks leave its commands as they were. Its activation then comes from the shares alone."""
    packed: Sequence[Any] = stored.get("layers") or [
        stored["first"],
        *stored["middle"],
        stored["motion"],
        stored["shared"],
    ]
    first, *others = map(unpacked, packed)
    added: Array = np.zeros((EVIDENCE_SIZE - _FIRST_EVIDENCE_SIZE, first.shape[1]), np.float32)
    layers = [np.vstack([first[:-1], added, first[-1:]]), *others, np.zeros((first.shape[1] + 1, 1), np.float32)]
    return DeciderWeights.of_layers(stored["lags_s"], layers)

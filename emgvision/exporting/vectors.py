"""Test vectors: a short signal with a command of every motion, an unknown movement and each fault."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.control.rules import RECOVERY_S
from emgvision.control.step import Step
from emgvision.decision import STATES
from emgvision.files import as_cell

log = logging.getLogger(__name__)

Outputs = dict[str, Array]
FAULT_S = 0.3
_UNKNOWN = -1  # beside the motions' numbers
_LEAST_S, _BEFORE_S, _HELD_S = 0.3, 0.8, 0.8  # of a command that is worth taking; and what is taken around its start
_REST_S = 0.4


class Vectors:
    """Gathers the parts from signals that `step` has been run on. It can command the `motions` with these numbers."""

    def __init__(self, step: Step, motions: set[int]) -> None:
        self._step, self._wanted = step, motions
        self._parts: dict[int, Array] = {}
        self._rest: Array | None = None

    @property
    def lacks_motions(self) -> bool:
        return bool(self._wanted - self._parts.keys()) or self._rest is None

    @property
    def lacks_unknown(self) -> bool:
        return _UNKNOWN not in self._parts

    def take(self, samples: Array, outputs: Outputs) -> None:
        """Take what is still lacking from `samples`, for which the step has given these `outputs`."""
        rows = {label: outputs["active"][:, label] for label in self._wanted} | {_UNKNOWN: outputs["unknown"][:, 0]}
        for label in rows.keys() - self._parts.keys():
            if (start := self._first_run(rows[label] > 0, _LEAST_S)) is not None:
                self._parts[label] = self._cut(samples, start, -_BEFORE_S, _HELD_S)
        is_rest = (outputs["status"] + outputs["unknown"] == 0)[:, 0] & (outputs["scores"].sum(axis=1) < 0.1)
        if self._rest is None and (start := self._first_run(is_rest, 1.5 * _REST_S)) is not None:
            self._rest = self._cut(samples, start, 0, _REST_S)

    def samples(self, faults: Mapping[str, Callable[[Array], Array]]) -> Array | None:
        """Join the parts with rest between them. Each of the `faults` then spoils the first sensor in a motion."""
        if self._rest is None or not self._parts:
            return None
        there_and_back = np.hstack([self._rest, self._rest[:, ::-1]])
        rest = np.tile(there_and_back, int(np.ceil(RECOVERY_S / (2 * _REST_S))))
        parts = [self._parts[label] for label in sorted(self._parts, key=lambda label: (label == _UNKNOWN, label))]
        parts.append(parts[0])
        for spoil in faults.values():
            parts.insert(-1, spoiled := parts[0].copy())
            end = slice(-round(FAULT_S * self._step.signal.rate_hz), None)
            spoiled[0, end] = spoil(spoiled[0, end])
        # Recordings may have different offsets, whose steps would ring the filters.
        offset = np.median(rest, axis=1, keepdims=True)
        shifts = [np.round(offset - np.median(part[:, : part.shape[1] // 2], axis=1, keepdims=True)) for part in parts]
        shifted = [np.where(part == 0, 0, part + shift) for part, shift in zip(parts, shifts, strict=True)]
        # Only the start and a fault need the whole rest.
        rests = [rest, *[there_and_back] * len(self._parts), *[rest] * len(faults)]
        return np.hstack([one for pair in zip(rests, shifted, strict=True) for one in pair]).astype(np.float32)

    def contents(self, outputs: Outputs) -> dict[str, Any]:
        """Say what the vectors hold, by the step's `outputs` for them, and warn of what they lack."""
        classes, shown = self._step.card.classes, set(np.flatnonzero(outputs["active"].any(axis=0)).tolist())
        lacking = [classes[label] for label in sorted(self._wanted - shown)]
        lacking += ["an unknown movement"] * (not outputs["unknown"].any())
        if lacking:
            log.warning("The test vectors lack %s. Give recordings that have it with --data.", ", ".join(lacking))
        return {
            "vector_motions": [classes[label] for label in sorted(shown)],
            "vector_unknown": bool(outputs["unknown"].any()),
            "vector_states": [STATES[int(status)] for status in np.unique(outputs["status"])],
        }

    def _first_run(self, holds: Array, seconds: float) -> int | None:
        steps = round(seconds / self._step.step_s)
        return next((start for start, stop in runs(holds) if stop - start >= steps), None)

    def _cut(self, samples: Array, start: int, from_s: float, to_s: float) -> Array:
        first, stop = ((start + round(seconds / self._step.step_s)) * self._step.samples for seconds in (from_s, to_s))
        return samples[:, max(0, first) : stop]


def vector_files(out: Path, step: Step, samples: Array, outputs: Outputs) -> dict[Path, bytes]:
    """The files beside the export `out` of a `step`: the `samples` to feed a port of it, and its `outputs`."""
    card = step.card
    parts = {
        "status": [""],
        "unknown": [""],
        "angles_deg": card.angle_channels,
        **dict.fromkeys(("joints_deg", "torques_nm"), step.described().get("joints", [])),
    }
    header = [as_cell(f"{name} {part}".strip()) for name in outputs for part in parts.get(name, card.classes)]
    rows = ["\t".join(f"{value:.6g}" for value in row) for row in np.hstack(list(outputs.values()))]
    return {
        out.with_suffix(".test-input.f32"): samples.T.astype("<f4").tobytes(),
        out.with_suffix(".test-output.tsv"): "\n".join(["\t".join(header), *rows, ""]).encode(),
    }

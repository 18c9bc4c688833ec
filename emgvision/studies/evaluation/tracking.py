"""How well the estimated angles follow the joints."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emgvision.arrays import Array

START_S = 1.0  # no controller gives an angle before this
MAX_LAG_S = 0.6


class Track(NamedTuple):
    """The true and the estimated angles [times, angle channels] of one recording. True ones are NaN where unknown."""

    name: str
    times_s: Array
    true_deg: Array
    estimated_deg: Array


def tracking_metrics(tracks: Sequence[Track], channels: Sequence[str]) -> dict[str, Any] | None:
    """The mean error, R², lag and travel of each joint and of all together. None where no true angle is known.

    Holding still is staying at each joint's mean angle, against which R² is measured. The lag is the delay of the true
    angle that fits the estimate best. The travel is the way that the estimate goes over the way that the joint goes,
    so trembling raises it above 1.

    Args:
        tracks: The recordings.
        channels: The names of their angle channels.
    """
    joints, errors, deviations, ways = {}, [], [], []
    for index, name in enumerate(channels):
        pairs = [
            (one.true_deg[one.times_s >= START_S, index], one.estimated_deg[one.times_s >= START_S, index])
            for one in tracks
        ]
        true, estimated = (np.concatenate(side) for side in zip(*pairs, strict=True)) if pairs else (np.empty(0),) * 2
        if (known := np.isfinite(true + estimated)).sum() < 2:
            continue
        errors.append((estimated - true)[known])
        deviations.append(true[known] - true[known].mean())
        changes = np.abs(np.hstack([np.diff(pair, axis=1) for pair in pairs]))
        ways.append(changes[:, np.isfinite(changes).all(axis=0)].sum(axis=1))
        step_s = float(tracks[0].times_s[1] - tracks[0].times_s[0])
        joints[name] = _figures(errors[-1], deviations[-1], ways[-1]) | {
            "lag_ms": 1000 * step_s * _lag_steps(true, estimated, step_s)
        }
    if not joints:
        return None
    return _figures(np.concatenate(errors), np.concatenate(deviations), np.sum(ways, axis=0)) | {"joints": joints}


def _figures(errors: Array, deviations: Array, ways: Array) -> dict[str, Any]:
    true_way, way = ways.tolist()
    spread = float(np.square(deviations).sum())
    return {
        "mae_deg": float(np.abs(errors).mean()),
        "r2": 1 - float(np.square(errors).sum()) / spread if spread else None,
        "still_mae_deg": float(np.abs(deviations).mean()),
        "travel": way / true_way if true_way else None,
    }


def _lag_steps(true: Array, estimated: Array, step_s: float) -> int:
    most = round(MAX_LAG_S / step_s)
    return min(range(-most, most + 1), key=lambda lag: float(np.nanmean(np.square(estimated - np.roll(true, lag)))))

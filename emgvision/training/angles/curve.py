"""Trains the curve's LSTM."""

import time
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from emgvision.arrays import Array
from emgvision.dsp.moments import BANDS, amplified, channels_in, decider_features, powers
from emgvision.errors import DataError
from emgvision.model.angles import size_change
from emgvision.model.card import Card, CurveModel
from emgvision.model.traced_recordings import TracedRecording
from emgvision.training.angles.sequences import Sequences
from emgvision.training.networks.curve import CurveNetwork
from emgvision.training.schedule import rate_factor

LEARNING_RATE, WEIGHT_DECAY = 0.015, 0.1
# With fewer steps it hardly follows. With more it gains nothing on recordings that are left out, unless it has over
# _COLUMNS_PER_STEP of signal for each.
STEPS, _COLUMNS_PER_STEP = (80, 600), 16
_BATCH = 14
_MANY_PEOPLE = 3
_GAIN_DB, _COMMON_GAIN_DB = 0.5, 0.7  # how a channel's level, and that of all, vary between sittings
_REST_DB = 2.5  # and its resting level, which would otherwise say which recording it is
_SHIFT = 0.08  # the same for the bands' shares and the correlations
_NOISE = 0.15  # on each column's standard scores, so that no one feature is leaned on
_EFFORT_DB, _EFFORT_CHANCE = 3.0, 0.6  # most recordings hold movements of one size, so others are made from them
_LEAST_SLOPE = 0.02  # of the peak for a decibel. With less, effort says more about the load than about the angle.
_REST_PERCENT = 20
_SPEED_WEIGHT = 0.5  # of the error in each column's change. It makes the curve steady, and adds no lag.


def train_curve(
    card: Card,
    recordings: Sequence[TracedRecording],
    steps: int,
    seconds: float | None,
    seed: int,
    start: CurveModel | None = None,
    share: float = 1.0,
) -> CurveModel:
    """Train the curve.

    Args:
        card: The model, with its regression of the peaks.
        recordings: What it learns from.
        steps: The most steps to take.
        seconds: The most time to take, if there is a bound.
        seed: The seed of all random choices.
        start: The curve of a model of the same sensors and joints, to go on from.
        share: The share of those steps and of that time to take.
    """
    began, sequences, rng = time.perf_counter(), Sequences(card, recordings), np.random.default_rng(seed)
    sources = [source for own in sequences.people for source in own]
    if not sources:
        raise DataError(
            f"{recordings[0].name} and the rest have no angle at a time when every sensor has a signal. Leave out the "
            "dead sensor with --channels."
        )
    everything, slope = (
        np.vstack([source.moments for source in sources]),
        card.angles.peaks.slope if card.angles.peaks else np.zeros(2),
    )
    features, resting = decider_features(everything), np.percentile(powers(everything), _REST_PERCENT, axis=0).ravel()
    rest_deg = np.array([card.angles.rest_deg.get(name, 0) for name in card.angle_channels])
    # Among many people, the bands' shares and the correlations say who it is, and would be learned by heart.
    size = channels_in(features.shape[1]) if len(sequences.people) >= _MANY_PEOPLE else features.shape[1]
    features = features[:, : len(start.first) - 1 if start else size]
    of_features = np.array([features.mean(axis=0), features.std(axis=0) + 1e-2])
    degrees = np.ma.masked_invalid(np.vstack([source.angles_deg for source in sources]))
    of_angles = np.array([degrees.mean(axis=0).filled(0), np.full(degrees.shape[1], degrees.std(axis=0).mean() + 1)])
    torch.manual_seed(seed)
    network, step = CurveNetwork(of_features, of_angles), 0
    steps = max(STEPS[0], round(share * min(steps, max(STEPS[1], len(everything) // _COLUMNS_PER_STEP))))
    seconds = seconds and share * seconds
    if start:
        network.take_over(start)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    while (done := max(step / steps, (time.perf_counter() - began) / seconds if seconds else 0)) < 1:
        moments, angles_deg = map(np.stack, zip(*(sequences.draw(rng) for _ in range(_BATCH)), strict=True))
        if slope[0] > _LEAST_SLOPE:
            moments, angles_deg = _resized(moments, angles_deg - rest_deg, resting, slope, rng)
            angles_deg += rest_deg
        scores = (_varied_features(moments, resting, rng)[..., : features.shape[1]] - of_features[0]) / of_features[1]
        scores += _NOISE * rng.standard_normal(scores.shape, np.float32)
        true = torch.from_numpy((angles_deg - of_angles[0]) / of_angles[1]).float()
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * rate_factor(done)
        optimiser.zero_grad()
        curve_loss(network(torch.from_numpy(scores)), true).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        step += 1
    return network.stored()


def curve_loss(found: Tensor, true: Tensor) -> Tensor:
    """The mean error of the angles `found` [N, columns, joints] and of their changes, where `true` is not NaN."""
    is_known, errors = true.isfinite(), found - true.nan_to_num()
    of_angles = functional.smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=0.05) * is_known
    of_changes = errors.diff(dim=1).abs() * (is_known[:, 1:] & is_known[:, :-1])
    return (of_angles.sum() + _SPEED_WEIGHT * of_changes.sum()) / (is_known.sum() + 1)


def _resized(
    moments: Array, excursions_deg: Array, resting: Array, slope: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The same movements with another effort over the `resting` powers, and of the size that `slope` gives for it."""
    shape = (len(moments), 1, 1)
    effort_db = (rng.normal(0, _EFFORT_DB, shape) * (rng.random(shape) < _EFFORT_CHANCE)).astype(np.float32)
    active = moments.copy()
    active[..., : len(resting)] = np.maximum(active[..., : len(resting)] - resting, 0)
    sizes = np.maximum(1 + size_change(effort_db, slope), 0)
    return moments + active * (10 ** (effort_db / 10) - 1), excursions_deg * sizes


def _varied_features(moments: Array, resting: Array, rng: np.random.Generator) -> Array:
    count, _, size = moments.shape
    channels = channels_in(size)
    rest_db = rng.normal(0, _REST_DB, (count, 1, channels)) + rng.normal(0, _REST_DB, (count, 1, 1)) / 2
    own = moments[..., : len(resting)]
    own += np.minimum(own, 2 * resting) * np.repeat(10 ** (rest_db / 10) - 1, BANDS, axis=2).astype(np.float32)
    gains_db = rng.normal(0, _GAIN_DB, (count, 1, channels)) + rng.normal(0, _COMMON_GAIN_DB, (count, 1, 1))
    features = decider_features(amplified(moments, 10 ** (gains_db / 20)).reshape(-1, size)).reshape(moments.shape)
    features[..., channels:] += rng.normal(0, _SHIFT, (count, 1, size - channels))
    return features

"""The decider: one small network that reads the evidence of any person, for any sensors and motions.

The same weights read every motion's evidence, and motions see each other only through a maximum.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array, softmax
from emgvision.dsp.kernels import kernel
from emgvision.dsp.moments import BANDS, COLUMN_S, decider_features, powers
from emgvision.errors import ModelError
from emgvision.files import check_version, read_json, resource
from emgvision.model.card import EVIDENCE_SIZE, Card, DeciderWeights
from emgvision.model.decider import History
from emgvision.model.decider.evidence import MAX_EFFORT, SITTING_S, Evidence
from emgvision.model.files import unpacked
from emgvision.model.fit import Profile

FORMAT_VERSION = 2
SHIPPED_FILE = "decider/decider.json"
CONFIDENCE = 0.8  # the probability at which a live motion starts
HOLD_SHARE = 0.4  # the hysteresis, as a share of the confidence: a motion goes on until its score falls this low
MOVING = 0.5  # the probability from which the muscles count as working
RISE_S, FALL_S = 0.02, 0.04  # the time constants of an activation. A muscle too tenses faster than it relaxes.
_BLOCK_COLUMNS = 4096  # a long recording is read in blocks, which keeps the memory flat
_WARM_UP_COLUMNS = round(4 * SITTING_S / COLUMN_S)  # by then the longest average has forgotten its start


@cache
def shipped_decider() -> DeciderWeights:
    """The decider that comes with emgvision."""
    check_version(stored := read_json(path := resource("weights") / SHIPPED_FILE), FORMAT_VERSION, path, ModelError)
    return DeciderWeights.of_layers(stored["lags_s"], [unpacked(layer) for layer in stored["layers"]])


def decider_of(card: Card) -> DeciderWeights:
    """A model that was stored with no decider gets the shipped one."""
    return card.decider or shipped_decider()


class Answers(NamedTuple):
    """What the decider says of each column.

    Attributes:
        probabilities: [columns, combinations + 2]: of each combination, of an unknown movement, and of rest.
        gates: [columns, combinations]: how much of the signal's amplitude is each one's own, from 0 to 1.
    """

    probabilities: Array
    gates: Array


def decide(evidence: Array, weights: DeciderWeights, history: History) -> Answers:
    """Run the decider.

    Args:
        evidence: [columns, combinations, EVIDENCE_SIZE].
        weights: The decider.
        history: Gives the earlier columns.
    """
    hidden = np.maximum(_affine(evidence, weights.first), 0)
    for lag_s, layer in zip(weights.lags_s, weights.middle, strict=True):
        own = np.concatenate([hidden, history.earlier(hidden, lag_s)], axis=2)
        shared = _affine(hidden.max(axis=1, keepdims=True), layer[own.shape[2] :])
        hidden = hidden + np.maximum(_product(own, layer[: own.shape[2]]) + shared, 0)
    logits = _affine(hidden, weights.motion), _affine(hidden.max(axis=1, keepdims=True), weights.shared)
    columns, prior = evidence.shape[0], evidence.reshape(-1, EVIDENCE_SIZE)[:, EVIDENCE_SIZE - 1 :]
    gates = np.tanh((_affine(hidden, weights.activation).reshape(-1, 1) + prior) * 0.5) * 0.5 + 0.5
    found = softmax(np.concatenate([part.reshape(columns, -1) for part in logits], axis=1))
    return Answers(found, gates.reshape(columns, -1))


def activations(gates: Array, amplitudes: Array, membership: Array, history: History) -> Array:
    """[columns, classes]: how hard each motion's muscles work. It is never more than the sensors have measured.

    Args:
        gates: The decider's.
        amplitudes: [columns, classes], by `amplitudes_of`.
        membership: [combinations, classes]: 1 where a combination has a motion.
        history: Gives the earlier columns.
    """
    own = (gates.reshape(*gates.shape, 1) * membership).max(axis=1, keepdims=True).reshape(*amplitudes.shape)
    levels = own * amplitudes.clip(0, MAX_EFFORT)
    return np.maximum(history.averaged(levels, RISE_S), history.averaged(levels, FALL_S))


def _product(values: Array, matrix: Array) -> Array:
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:2], -1)


def _affine(values: Array, layer: Array) -> Array:
    return _product(values, layer[:-1]) + layer[-1]


def newest_share(step_s: float, seconds: float) -> float:
    """The weight of the newest value, one every `step_s`, in an average with a time constant of `seconds`."""
    return 1 - math.exp(-step_s / seconds)


class StoredHistory:
    """The `History` of values that have a row for every column of a recording."""

    @staticmethod
    def earlier(values: Array, seconds: float) -> Array:
        columns, shifted = round(seconds / COLUMN_S), np.zeros_like(values)
        shifted[columns:] = values[:-columns]
        return shifted

    @staticmethod
    def averaged(values: Array, seconds: float) -> Array:
        share = newest_share(COLUMN_S, seconds)
        if values.dtype == np.float32 and (run := kernel("moving_average")):
            run((averages := values.copy()).reshape(len(values), math.prod(values.shape[1:])), share, 1 - share)
            return averages
        from scipy.signal import lfilter  # slow to import

        return lfilter(np.array([share], np.float32), np.array([1, share - 1], np.float32), values, axis=0)


def read_stored(moments: Array, profile: Profile, weights: DeciderWeights) -> Array:
    """The probabilities of stored `moments` by a `profile` and the decider's `weights`. NaN counts as rest."""
    evidence, history, parts = Evidence(profile), StoredHistory(), []
    for start in range(0, len(moments), _BLOCK_COLUMNS):
        first = max(0, start - _WARM_UP_COLUMNS)
        features = filled_features(moments[first : start + _BLOCK_COLUMNS], profile)
        parts.append(decide(evidence(features, history), weights, history).probabilities[start - first :])
    return np.concatenate(parts) if parts else np.empty((0, len(profile.combinations) + 2), np.float32)


def filled_features(moments: Array, profile: Profile) -> Array:
    """The features of `moments`, with those of the `profile`'s rest in place of all that is missing."""
    is_missing = np.isnan(moments)
    features = decider_features(np.nan_to_num(moments))
    if is_missing.any():
        is_missing[:, : profile.channels * BANDS] = np.tile(powers(is_missing)[..., 0], BANDS)
        features = np.where(is_missing, profile.rest, features)
    return features

"""What the decider and the column head make of each column of a stored recording."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from emgvision.arrays import Array, blocks
from emgvision.cards.card import Card
from emgvision.control.column_head import delayed, run_layers, softmax, trace_features
from emgvision.control.decider import filled_features, read_stored
from emgvision.control.fit import Fit, decider_of
from emgvision.control.rules import MOVING
from emgvision.dsp.moments import COLUMN_S
from emgvision.events import Event
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Trace
from emgvision.overlaps import membership_of

LEAST_REST_COLUMNS = 30
_DECIDER_LAG_S = 0.1  # by which it follows the muscles. In a stored recording that can be taken back.
_STEADY_COLUMNS = 5  # and there a dip in a movement can be bridged
_QUIETEST_PERCENT = 10
_MOST_REST_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Columns:
    """A reading of a whole recording. Each array has a row for each of the image's columns.

    Attributes:
        combinations: The probability of each combination of motions.
        membership: [combinations, classes]: 1 where a combination has a motion.
        unknown_margin: [columns]: by how much an unknown movement is likelier than all the motions together.
        rest: [features]: the median at rest, of the kind that the profile has, where there is enough rest.
        box_weight: How far the boxes are believed, from 0 to 1.
        network_alone: Whether the profile was found not to fit, and was left out.
    """

    combinations: Array
    membership: Array
    unknown_margin: Array
    rest: Array | None = None
    box_weight: float = 1.0
    network_alone: bool = False

    def steady(self, event: Event, card: Card) -> slice:
        """Give the columns of `event` after its first quarter, for the model with this `card`."""
        tick_s, last = card.signal_encoding("The model").tick_s, len(self.combinations) - 1
        first, stop = (min(round(t / tick_s / COLUMN_TICKS), last) for t in (event.onset_s, event.end_s))
        return slice(first + (stop - first) // 4, max(stop, first + 1))

    def is_unknown(self, event: Event, card: Card) -> bool:
        """Say whether `event` is none of the motions of `card`."""
        return bool(self.unknown_margin[self.steady(event, card)].mean() > 0)

    def unknown_score(self, event: Event, activity: float) -> float:
        """Give the score of an unknown `event`. It is like no motion, so that is its mean `activity`."""
        return activity


def network_columns(trace: Trace, card: Card) -> Columns:
    """Run the column head of `card` over `trace`, with no profile."""
    assert card.columns is not None
    layers, features = card.columns.motions, trace_features(trace)[0]
    found = np.empty((len(features), len(layers.biases[-1])), np.float32)
    for rows in blocks(len(features)):
        first = max(0, rows.start - sum(layers.lags))  # as far back as the layers reach
        found[rows] = softmax(run_layers(layers, features[first : rows.stop], delayed))[rows.start - first :]
    return Columns(found[:, :-2], card.columns.membership, found[:, -2] - found[:, :-2].sum(axis=1))


def decider_columns(trace: Trace, card: Card, fit: Fit, network: Columns | None) -> Columns:
    """Run the decider over a recording.

    Args:
        trace: The recording, with its moments.
        card: The model.
        fit: The person.
        network: The column head's reading, if the model has one. It is joined in, as far as it knows this sitting.
    """
    profile, tick_s = fit.profile, card.signal_encoding("The model").tick_s
    assert profile is not None and trace.moments is not None
    found = read_stored(trace.moments, profile, decider_of(card))
    resting = np.flatnonzero((found[:, -1] > MOVING) & ~np.isnan(trace.moments).any(axis=1))
    has_rest = len(resting) >= LEAST_REST_COLUMNS
    chosen = trace.moments[resting if has_rest else slice(None)]
    features = filled_features(chosen[:: 1 + len(chosen) // _MOST_REST_COLUMNS], profile)
    rest = np.median(features, axis=0)
    if not has_rest:  # it may be so high that all seems to move
        rest[: profile.channels] = np.percentile(features[:, : profile.channels], _QUIETEST_PERCENT, axis=0)
        rest[profile.channels :] = profile.rest[profile.channels :]

    times_s = (np.arange(len(trace) // COLUMN_TICKS) + 1) * COLUMN_TICKS * tick_s
    places = (np.rint((times_s + _DECIDER_LAG_S) / COLUMN_S).astype(int) - 1).clip(0, len(found) - 1)
    found = uniform_filter1d(found, _STEADY_COLUMNS, axis=0)[places].clip(1e-6)
    shares, activity, weight = found[:, :-2], 1 - found[:, -1:], fit.network_weight if network else 0.0
    margin = found[:, -2] - shares.sum(axis=1)
    if network and card.columns:
        theirs = dict(zip(card.columns.combinations, network.combinations.T, strict=True))
        moving = network.combinations.sum(axis=1, keepdims=True)
        named = np.stack([theirs.get(labels, moving[:, 0] / len(theirs)) for labels in profile.combinations], axis=1)
        shares, activity = shares * named.clip(1e-6) ** weight, (activity + weight * moving) / (1 + weight)
    combinations = shares / shares.sum(axis=1, keepdims=True) * activity
    return Columns(
        combinations, membership_of(profile.combinations, len(card.classes)), margin, rest=rest, box_weight=weight
    )

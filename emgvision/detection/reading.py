"""What the decider makes of each column of a stored recording."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads the slow `ndimage` only when it is used

from emgvision.arrays import Array
from emgvision.dsp.moments import COLUMN_S
from emgvision.events import Event, membership_of
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Trace
from emgvision.model.card import Card
from emgvision.model.decider.network import MOVING, decider_of, filled_features, read_stored
from emgvision.model.fit import Profile

LEAST_REST_COLUMNS = 30
_DECIDER_LAG_S = 0.1  # by which it follows the muscles. In a stored recording that can be taken back.
_STEADY_COLUMNS = 5  # and there a dip in a movement can be bridged
_QUIETEST_PERCENT = 10
_MOST_REST_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Reading:
    """A reading of a whole recording. Each array has a row for each of the image's columns.

    Attributes:
        combinations: The probability of each combination of motions. Together they are that of any movement.
        membership: [combinations, classes]: 1 where a combination has a motion.
        unknown_margin: [columns]: by how much an unknown movement is likelier than all the motions together.
        tick_s: The time of a tick.
        rest: [features]: the median at rest, where there is enough rest.
    """

    combinations: Array
    membership: Array
    unknown_margin: Array
    tick_s: float
    rest: Array | None = None

    def steady(self, event: Event) -> slice:
        return steady_columns(event, self.tick_s, len(self.combinations))

    def margin(self, event: Event) -> float:
        """From -1, where an event is surely a motion, to 1, where it is surely unknown."""
        return float(self.unknown_margin[self.steady(event)].mean())

    def is_unknown(self, event: Event) -> bool:
        return self.margin(event) > 0

    def unknown_score(self, event: Event, activity: float) -> float:
        """An unknown movement is like no motion, so its score is its mean `activity`."""
        return activity


def steady_columns(event: Event, tick_s: float, columns: int) -> slice:
    """Those of an event after its first quarter, in a recording of so many `columns`."""
    first, stop = (min(round(t / tick_s / COLUMN_TICKS), columns - 1) for t in (event.onset_s, event.end_s))
    return slice(first + (stop - first) // 4, max(stop, first + 1))


def read_columns(trace: Trace, card: Card, profile: Profile) -> Reading:
    """Run the decider over a trace that has its moments."""
    assert trace.moments is not None
    tick_s, found = card.signal_encoding("The model").tick_s, read_stored(trace.moments, profile, decider_of(card))
    rest = _resting_features(trace.moments, found[:, -1] > MOVING, profile)
    times_s = (np.arange(len(trace) // COLUMN_TICKS) + 1) * COLUMN_TICKS * tick_s
    places = (np.rint((times_s + _DECIDER_LAG_S) / COLUMN_S).astype(int) - 1).clip(0, len(found) - 1)
    found = scipy.ndimage.uniform_filter1d(found, _STEADY_COLUMNS, axis=0)[places].clip(1e-6)
    shares, unknown, activity = found[:, :-2], found[:, -2], 1 - found[:, -1:]
    combinations = shares / shares.sum(axis=1, keepdims=True) * activity
    membership = membership_of(profile.combinations, len(card.classes))
    return Reading(combinations, membership, unknown - shares.sum(axis=1), tick_s, rest)


def _resting_features(moments: Array, is_rest: Array, profile: Profile) -> Array:
    resting = np.flatnonzero(is_rest & ~np.isnan(moments).any(axis=1))
    has_rest = len(resting) >= LEAST_REST_COLUMNS
    chosen = moments[resting if has_rest else slice(None)]
    features = filled_features(chosen[:: 1 + len(chosen) // _MOST_REST_COLUMNS], profile)
    rest = np.median(features, axis=0)
    if not has_rest:  # it may be so high that all seems to move
        rest[: profile.channels] = np.percentile(features[:, : profile.channels], _QUIETEST_PERCENT, axis=0)
        rest[profile.channels :] = profile.rest[profile.channels :]
    return np.asarray(rest)

"""What the decider makes of a stored recording: its reading of each column, and the events that it names.

The boxes, where there are any, help to say where those lie.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy  # which loads the slow `ndimage` only when it is used

from emgvision.arrays import Array, runs
from emgvision.dsp.moments import COLUMN_S
from emgvision.events import Event, membership_of
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Trace
from emgvision.model.boxes.votes import Span, Votes, edge_cuts, events_of_spans, movements
from emgvision.model.card import Card
from emgvision.model.decider.network import MOVING, decider_of, filled_features, read_stored
from emgvision.model.fit import Profile

LEAST_REST_COLUMNS = 30
_DECIDER_LAG_S = 0.1  # by which it follows the muscles. In a stored recording that can be taken back.
_STEADY_COLUMNS = 5  # and there a dip in a movement can be bridged
_QUIETEST_PERCENT = 10
_MOST_REST_COLUMNS = 2000
CHANGE_S = 0.35  # to begin or end one motion within a movement takes this much clear evidence
SNAP_S = 0.3  # such a change moves to a box's edge that is this near
_CLEAR = 3.0  # in log odds. No column counts for more, since its neighbours repeat its errors.
_CHANCE_S = 0.08  # about a column, the stretch that scores high by chance
_LAG_COLUMNS = 1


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


def named_events(
    reading: Reading, votes: Votes, box_share: float, edges: Array, card: Card, missing: Array, confidence: float
) -> tuple[list[Event], list[Event], Array]:
    """A recording's events, its unknown movements, and each motion's score [ticks, classes].

    Args:
        reading: What the decider says.
        votes: What the boxes say.
        box_share: Their weight, beside the decider's, in whether the arm moves.
        edges: [ticks]: the share of the windows that see an edge there.
        card: The model.
        missing: [ticks]: where data are missing.
        confidence: The least score of an event.
    """
    tick_s, membership = reading.tick_s, reading.membership
    at_ticks = np.minimum(np.arange(len(missing)) // COLUMN_TICKS + _LAG_COLUMNS, len(reading.combinations) - 1)
    column_activity = reading.combinations.sum(axis=1)[at_ticks]
    activity = box_share * np.minimum(votes.scores.sum(axis=0), 1) + (1 - box_share) * column_activity
    if is_simultaneous := len(set(card.groups)) > 1:
        # A motion that is held for longer than an image has no edges to make a box of.
        activity = np.maximum(
            activity, scipy.ndimage.uniform_filter1d(column_activity, round(2 * CHANGE_S / tick_s)) ** 4
        )
    shares = reading.combinations[at_ticks].clip(1e-9)
    shares /= shares.sum(axis=1, keepdims=True)
    scores = (shares @ membership).T * activity
    spans = []
    for start, stop in movements(activity, missing, tick_s, confidence):
        # Where the boxes see an edge within a movement of one joint, one repetition ends and the next begins.
        cuts = [] if is_simultaneous else edge_cuts(edges[start:stop] / activity[start:stop])
        for first, last in pairwise([start, *(start + cut for cut in cuts), stop]):
            under_way = membership[_combinations(shares[first:last], edges[first:last], membership, tick_s)]
            spans += [
                Span(first + begin, first + end, label)
                for label in np.flatnonzero(under_way.any(axis=0)).tolist()
                for begin, end in runs(under_way[:, label] > 0)
            ]
    known: list[Event] = []
    unknown: list[Event] = []
    for event in events_of_spans(spans, scores, votes.angle_deg, missing, card.classes, tick_s):
        is_unknown = reading.is_unknown(event)
        moving = float(activity[round(event.onset_s / tick_s) : round(event.end_s / tick_s)].mean())
        if _is_sure(
            reading.unknown_score(event, moving) if is_unknown else event.score or 0, event.duration_s, confidence
        ):
            (unknown if is_unknown else known).append(event)
    return known, unknown, scores.T


def _is_sure(score: float, duration_s: float, confidence: float) -> bool:
    """A short event rests on few columns, so it needs a higher score."""
    return score >= confidence + (1 - confidence) * _CHANCE_S / (_CHANCE_S + duration_s)


def best_path(log_likelihoods: Array, costs: Array) -> Array:
    """The Viterbi path through the rows of `log_likelihoods`. `costs` [from, to] are those of a change."""
    totals, origins = np.zeros(len(costs)), np.empty(log_likelihoods.shape, int)
    for row, values in enumerate(log_likelihoods):
        reached = totals[:, None] - costs
        origins[row], totals = reached.argmax(axis=0), reached.max(axis=0) + values
    path, state = np.empty(len(origins), int), int(totals.argmax())
    for row in reversed(range(len(path))):
        path[row], state = state, origins[row, state]
    return path


def _combinations(shares: Array, edges: Array, membership: Array, tick_s: float) -> Array:
    """The combination at each tick of one movement, from each one's `shares` [ticks, combinations]."""
    likelihoods = np.log(shares[::COLUMN_TICKS] + np.exp(-_CLEAR))
    unit_cost, best = CHANGE_S * _CLEAR / (COLUMN_TICKS * tick_s), int(likelihoods.sum(axis=0).argmax())
    if (likelihoods.max(axis=1) - likelihoods[:, best]).sum() < unit_cost:  # no change could pay for itself
        return np.full(len(shares), best)
    changed_motions = np.abs(membership[:, None] - membership).sum(axis=2)
    path = np.repeat(best_path(likelihoods, unit_cost * changed_motions), COLUMN_TICKS)[: len(shares)]
    reach = round(SNAP_S / tick_s)
    for change in (np.flatnonzero(np.diff(path)) + 1).tolist():
        near = slice(max(0, change - reach), change + reach)
        if edges[near].max() > 0.5:
            edge = near.start + int(edges[near].argmax())
            path[min(edge, change) : max(edge, change)] = path[change if edge < change else change - 1]
    return path

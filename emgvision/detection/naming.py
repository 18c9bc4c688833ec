"""Events that the decider names. The boxes, where there are any, help to say where they lie."""

from itertools import pairwise

import numpy as np
import scipy  # which loads the slow `ndimage` only when it is used

from emgvision.arrays import Array, runs
from emgvision.detection.reading import Reading
from emgvision.events import Event
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.model.boxes.spans import Span, events_of_spans, movements
from emgvision.model.boxes.votes import Votes, edge_cuts
from emgvision.model.card import Card

CHANGE_S = 0.35  # to begin or end one motion within a movement takes this much clear evidence
SNAP_S = 0.3  # such a change moves to a box's edge that is this near
_CLEAR = 3.0  # in log odds. No column counts for more, since its neighbours repeat its errors.
_CHANCE_S = 0.08  # about a column, the stretch that scores high by chance
_LAG_COLUMNS = 1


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

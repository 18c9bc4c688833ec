"""Events of a model with a column head. The boxes say where motions lie, and the columns say which they are."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from emgvision.arrays import Array, runs
from emgvision.data.excursion import channel_excursion_deg
from emgvision.data.model_card import Card
from emgvision.data.model_parts import Profile
from emgvision.events import Event
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Trace
from emgvision.recording import Channel
from emgvision.runtime.columns.features import delayed, smoothed, trace_features
from emgvision.runtime.columns.reading import read_motions, run_layers
from emgvision.runtime.detection.window_votes import MIN_EVENT_S, Votes, long_gaps

BOX_SHARE = 0.6  # of the say in whether the arm moves. Boxes see both sides of an edge, so they place it better.
BOX_CLASS_WEIGHT = 0.3  # of the boxes' own verdict on the motion, beside the columns'
EVENT_LIMIT = 0.8  # of the limit for one column. The median of an event's columns is steadier.
CHANGE_S = 1.0  # a change of motions must explain as much as this time of clear evidence would
_CLEAR = 3.0  # in log odds. No column counts for more, since its neighbours repeat its errors.
_SMOOTH_S = 0.5
_LAG_COLUMNS = 1


@dataclass(frozen=True, eq=False)
class Columns:
    """The column head's reading of a whole recording. Each array has a row for each column.

    Attributes:
        combinations: The probability of each combination of motions.
        other: [columns]: the probability of a movement to ignore.
        strangeness: [columns]: the distance from the nearest motion, as a multiple of the limit.
        features: The smoothed features, NaN where a channel is missing.
        angles_deg: Each angle channel's angle, and then each motion's peak angle. None for a model with no angles.
    """

    combinations: Array
    other: Array
    strangeness: Array
    features: Array
    angles_deg: Array | None

    @classmethod
    def read(cls, trace: Trace, card: Card, profile: Profile) -> Self:
        """Run `card`'s column head over `trace`, for the person with this `profile`."""
        assert card.columns is not None
        features, whole = trace_features(trace)
        has_all = smoothed(whole[:, None].astype(np.float32), delayed) == 1
        reading = read_motions(features, card.columns, profile, delayed, has_all.astype(np.float32))
        layers = card.columns.angles
        angles = run_layers(layers, features, delayed).clip(*card.angle_limits_deg()) if layers else None
        smooth = np.where(has_all, reading.features, np.nan)
        return cls(reading.combinations, reading.other[:, 0], reading.strangeness[:, 0], smooth, angles)


def join_events(
    votes: Votes, columns: Columns, card: Card, profile: Profile, missing: Array, confidence: float
) -> tuple[list[Event], list[Event], Array]:
    """Give a recording's events, its unknown movements, and each motion's score [ticks, classes].

    Args:
        votes: What the boxes say.
        columns: What the column head says.
        card: The model.
        profile: The person.
        missing: [ticks]: where data are missing.
        confidence: The least score of an event.
    """
    assert card.columns is not None and card.encoding is not None
    tick_s, box_scores = card.encoding.tick_s, votes.scores
    at_ticks = np.minimum(np.arange(len(missing)) // COLUMN_TICKS + _LAG_COLUMNS, len(columns.other) - 1)
    box_activity = np.minimum(box_scores.sum(axis=0), 1)
    if len(card.columns.combinations) > len(card.classes):
        scores = (columns.combinations @ card.columns.membership)[at_ticks].T
        spans = _simultaneous_spans(columns, card, box_activity, long_gaps(missing, tick_s))
        found = [votes.event(scores, label, first, stop, card.classes[label], tick_s) for first, stop, label in spans]
        found = [event for event in found if (event.score or 0) >= confidence]
    else:
        size = max(1, round(_SMOOTH_S / tick_s / COLUMN_TICKS))
        shares = uniform_filter1d(columns.combinations, size, axis=0, mode="nearest")[at_ticks].T.clip(1e-9)
        shares *= (box_scores + 0.01) ** (BOX_CLASS_WEIGHT * profile.network_weight)
        activity = BOX_SHARE * box_activity + (1 - BOX_SHARE) * columns.combinations.sum(axis=1)[at_ticks]
        scores = shares * (activity / shares.sum(axis=0))
        found = votes.events(card.classes, tick_s, missing, confidence, scores)
    is_unknown = [_is_unknown(event, columns, tick_s) for event in found]
    known = [_with_angle(event, columns, card) for event, unknown in zip(found, is_unknown, strict=True) if not unknown]
    return known, [event for event, unknown in zip(found, is_unknown, strict=True) if unknown], scores.T


def best_path(log_likelihoods: Array, change_cost: float) -> Array:
    """Give the likeliest state at each row of `log_likelihoods`, when each change of state costs `change_cost`."""
    totals = np.zeros(log_likelihoods.shape[1])
    stays, leaders = np.empty(log_likelihoods.shape, bool), np.empty(len(log_likelihoods), int)
    for row, values in enumerate(log_likelihoods):
        leaders[row] = totals.argmax()
        changed = totals[leaders[row]] - change_cost
        stays[row] = totals >= changed
        totals = np.maximum(totals, changed) + values
    path, state = np.empty(len(stays), int), int(totals.argmax())
    for row in reversed(range(len(path))):
        path[row], state = state, state if stays[row, state] else leaders[row]
    return path


def _simultaneous_spans(columns: Columns, card: Card, box_activity: Array, gaps: Array) -> list[tuple[int, int, int]]:
    """First tick, stop and motion of each span, from the likeliest sequence of combinations."""
    assert card.columns is not None and card.encoding is not None
    tick_s, column_activity = card.encoding.tick_s, columns.combinations.sum(axis=1)
    at_columns = ((np.arange(len(column_activity)) - _LAG_COLUMNS) * COLUMN_TICKS + 2).clip(0, len(box_activity) - 1)
    # A motion that is held for longer than an image has no edges to make a box of, so here the boxes have less say.
    activity = np.maximum(column_activity, (column_activity + box_activity[at_columns]) / 2)
    moving = columns.combinations * (activity / np.maximum(column_activity, 1e-9))[:, None]
    likelihoods = np.log(np.column_stack([moving, 1 - activity]).clip(0) + np.exp(-_CLEAR))
    path = best_path(likelihoods, CHANGE_S / 2 * _CLEAR / (COLUMN_TICKS * tick_s) / 2)
    under_way = np.vstack([card.columns.membership, np.zeros(len(card.classes))])[path] > 0
    by_tick = under_way[np.minimum(np.arange(len(gaps)) // COLUMN_TICKS + _LAG_COLUMNS, len(path) - 1)]
    spans = [(*run, label) for label in range(len(card.classes)) for run in runs(by_tick[:, label] & ~gaps)]
    return sorted(span for span in spans if (span[1] - span[0]) * tick_s >= MIN_EVENT_S)


def _steady_columns(event: Event, columns: Columns, tick_s: float) -> slice:
    first, stop = (min(round(t / tick_s / COLUMN_TICKS), len(columns.other) - 1) for t in (event.onset_s, event.end_s))
    return slice(first + (stop - first) // 4, max(stop, first + 1))


def _is_unknown(event: Event, columns: Columns, tick_s: float) -> bool:
    steady = _steady_columns(event, columns, tick_s)
    is_other = columns.other[steady].mean() > columns.combinations[steady].sum(axis=1).mean()
    return bool(is_other or np.median(columns.strangeness[steady]) > EVENT_LIMIT)


def _with_angle(event: Event, columns: Columns, card: Card) -> Event:
    """The mean of the box's angle, the column head's, and the peak of the joint's curve. Their errors differ."""
    if columns.angles_deg is None or event.motion not in card.mean_angles_deg:
        return event
    assert card.encoding is not None
    steady, names = _steady_columns(event, columns, card.encoding.tick_s), card.angle_channels
    estimates = [
        event.angle_deg,
        float(np.median(columns.angles_deg[steady, len(names) + card.classes.index(event.motion)])),
    ]
    if event.motion in card.motion_channels:
        name, _ = card.motion_channels[event.motion]
        curve = Channel(
            name, "angle", 1 / (COLUMN_TICKS * card.encoding.tick_s), "deg", columns.angles_deg[:, names.index(name)]
        )
        estimates.append(channel_excursion_deg(curve, event.onset_s, event.end_s))
    return replace(event, angle_deg=float(np.mean([estimate for estimate in estimates if estimate is not None])))

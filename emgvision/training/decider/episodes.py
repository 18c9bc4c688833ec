"""What the decider learns from: a stretch of signal, measured against a profile, with the right answers."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.special import expit

from emgvision.arrays import Array
from emgvision.dsp.moments import COLUMN_S, NEPERS_PER_DB, powers
from emgvision.events import membership_of
from emgvision.model.decider.evidence import QUICK_S, Evidence, amplitudes_of
from emgvision.model.decider.network import StoredHistory, filled_features
from emgvision.model.fit import Profile

COLUMNS = 600
# Labels, beside a combination's place. NO_MOTION is either of the other two.
REST, UNKNOWN, NO_MOTION, UNLABELLED = -1, -2, -3, -4
_POSTURE_DB = 8.0  # by which a relaxed arm's levels change. Taken for a movement, that would stop every joint.
_LINGER_COLUMNS = 3  # for which a motion may outlast its label, as the muscles fade
_SMOOTH_S, _RISE_S = 0.1, 0.6
_NOISE_DB, _FULL_RISE_DB = 2.0, 8.0  # of a rise within that time: no more than chance; and a clear onset
# Times the amplitude of another motion's tone. Under the first, a motion is a co-contraction; over the second, meant.
_BALANCED, _DOMINANT = 1.2, 1.5
_FAINT, _STRONG_TONE = 0.05, 0.55  # amplitudes: of a tone that has begun; and of one that is a held motion, and no rest
_REST_WEIGHT = 0.6  # tones and postures add much rest that looks like a light motion, which would delay every onset
_EDGE_COLUMNS = 4  # beside a label, in which a motion's muscles already or still work
_MOST_STAKE = 1.3  # an error counts by the amplitude, up to that of a strong effort
_UNKNOWN_STAKE = 0.2  # an unknown movement has no true parts. It is drawn towards its shares, with this weight.


class Episode(NamedTuple):
    """All have a row for each column.

    Attributes:
        evidence: [columns, combinations, EVIDENCE_SIZE].
        allowed: [columns, combinations + 2]: the answers that count as right.
        weights: [columns]: how much each answer counts.
        gates: [columns, combinations]: the part of the amplitude that is truly each one's own.
        stakes: [columns, combinations]: how much each gate counts.
    """

    evidence: Array
    allowed: Array
    weights: Array
    gates: Array
    stakes: Array


class Tone(NamedTuple):
    """A signal that is added to an episode.

    Attributes:
        moments: [columns, moments], with the rest that it was recorded over.
        added: The same without that rest.
        place: The combination whose muscles make it; or None, for the load of a posture.
        is_sudden: Whether it came as a light motion does, so that it may be taken for one.
    """

    moments: Array
    added: Array
    place: int | None = None
    is_sudden: bool = False


def episode_of(moments: Array, labels: Array, profile: Profile, tone: Tone | None = None) -> Episode:
    """Measure `moments`, and a tone, against a profile. The labels are places among its combinations, or REST etc."""
    total = moments + tone.added if tone else moments
    features = filled_features(total, profile)
    evidence = Evidence(profile)(features, StoredHistory())
    alone = filled_features(moments, profile) if tone else features
    rises = StoredHistory.averaged((alone - profile.rest)[:, : profile.channels], QUICK_S).max(axis=1)
    labels = np.where((labels == NO_MOTION) & (rises < _POSTURE_DB * NEPERS_PER_DB), REST, labels)
    allowed, each = _allowed(labels, len(profile.combinations)), np.eye(len(profile.combinations), dtype=np.float32)

    amplitudes = amplitudes_of(features, profile, each).clip(1e-3)
    is_near = maximum_filter1d(labels[:, None] == np.arange(len(each)), 2 * _EDGE_COLUMNS + 1, axis=0)
    is_own = np.where(labels[:, None] == REST, is_near, labels[:, None] == np.arange(len(each)))
    parts = amplitudes_of(alone, profile, each).clip(0) * is_own
    stakes = amplitudes.clip(0, _MOST_STAKE) * (labels != UNLABELLED)[:, None]
    if tone and tone.place is not None:
        tensed = amplitudes_of(filled_features(tone.moments, profile), profile, each)[:, tone.place].clip(0)
        _allow_for_tone(allowed, labels, parts.max(axis=1), tensed, tone)
        parts[:, tone.place] = np.hypot(parts[:, tone.place], tensed)
    # A pair's gate opens for each of its motions, so their own gates are then free.
    membership = membership_of(profile.combinations, 1 + max(map(max, profile.combinations)))
    stakes *= is_own @ ((1 - membership) @ membership.T == 0).astype(np.float32) <= is_own
    is_unknown = np.isin(labels, (UNKNOWN, NO_MOTION))[:, None]
    gates = np.where(is_unknown, expit(evidence[..., -1]), (parts / amplitudes).clip(0, 1))
    stakes = np.where(is_unknown, _UNKNOWN_STAKE * stakes, stakes)
    weights = column_weights(powers(total)) * np.where(labels == REST, np.float32(_REST_WEIGHT), 1)
    return Episode(evidence, allowed, weights, gates, stakes)


def _allowed(labels: Array, count: int) -> Array:
    others = ([0] * count + row for row in ([1, 1], [1, 0], [0, 1]))
    answers = np.vstack([np.eye(count, count + 2), np.ones(count + 2), *others]).astype(bool)
    allowed = answers[labels]
    for lag in range(1, _LINGER_COLUMNS + 1):
        allowed[lag:] |= answers[labels[:-lag]] & ((labels[lag:] == REST) & (labels[:-lag] != UNLABELLED))[:, None]
    return allowed


def _allow_for_tone(allowed: Array, labels: Array, effort: Array, tensed: Array, tone: Tone) -> None:
    """Change `allowed` in place. A motion is meant where its `effort` stands out from the tone's, `tensed`."""
    unknown, is_other = allowed.shape[1] - 2, (labels >= 0) & (labels != tone.place)
    edges = np.flatnonzero(np.diff(labels, prepend=UNLABELLED - 1, append=UNLABELLED - 1))
    ratios = np.repeat(
        np.add.reduceat(effort, edges[:-1]) / (np.add.reduceat(tensed, edges[:-1]) + 1e-6), np.diff(edges)
    )
    allowed[is_other & (ratios < _BALANCED)] = False
    allowed[is_other & (ratios < _DOMINANT), unknown] = True
    if tone.is_sudden:
        allowed[np.median(tensed) * (labels == REST) * (tensed > _FAINT) > _STRONG_TONE, -1] = False
        allowed[(tensed > _FAINT) & ((labels < 0) | (ratios < 1 / _DOMINANT)), tone.place] = True


def column_weights(power: Array) -> Array:
    """Weigh the columns of `power` more just after a rise, where control is won or lost.

    The labels play no part, so a fidget counts as much as an onset.
    """
    smooth, reach = round(_SMOOTH_S / COLUMN_S), round(_RISE_S / COLUMN_S)
    level_db = 10 * np.log10(np.nan_to_num(power).mean(axis=(1, 2)) + 1e-9)
    level_db = uniform_filter1d(level_db, smooth, origin=(smooth - 1) // 2)
    rise_db = level_db - minimum_filter1d(level_db, reach, origin=(reach - 1) // 2)
    return (1 + rise_db.clip(_NOISE_DB, _FULL_RISE_DB) - _NOISE_DB).astype(np.float32)

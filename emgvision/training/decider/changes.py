"""Changes to clips that give the decider sittings which nobody has recorded. All act on the signal's moments."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from emgvision.arrays import Array
from emgvision.dsp.moments import BANDS, COLUMN_S, amplified, channel_pairs, channels_in, of_channels, powers
from emgvision.imaging.settings import LEAST_RING
from emgvision.model.fitting.clips import IGNORED, LEAST_COLUMNS, RISE_COLUMNS, Clip, stretched

_UNRELATED_CORRELATION = 0.175  # the spread, within one window, between sensors that share no signal
_NEAR_MISS_SHARES = (0.25, 0.6)
# In another arm position: the share of a sensor's power that is its neighbour's; and the spread of a muscle's level.
_MOST_SLIDE, _POSITION_DB = 0.4, (0.7, 3.0)


def looped(moments: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` columns of `moments`, from a place that `rng` picks, and round again where they run out."""
    return moments[(rng.integers(len(moments)) + np.arange(count)) % len(moments)]


def with_effort(clip: Clip, amplitudes: Array, rest: Array, rng: np.random.Generator) -> Clip:
    """A clip whose movement is lighter or stronger.

    Args:
        clip: The clip.
        amplitudes: [2]: the factor at the movement's start and at its end. They differ in a ramp.
        rest: Moments at rest, which fill in for what a lighter effort takes away.
        rng: Varies how far each muscle follows.
    """
    count, channels = len(clip.moments), channels_in(rest.shape[1])
    course = np.interp(np.arange(count), [clip.start, clip.stop], amplitudes)[:, None]
    gains = course ** rng.uniform(0.75, 1.25, channels)
    is_near = np.abs(np.arange(count) - (clip.start + clip.stop) / 2) < (clip.stop - clip.start) / 2 + 2
    gains = np.where(is_near[:, None], gains, np.minimum(gains, 1))
    filler = amplified(looped(rest, count, rng), np.sqrt(np.maximum(1 - gains**2, 0)))
    return replace(clip, moments=amplified(clip.moments, gains) + filler)


def blends(clips: list[Clip], partners: list[Clip], rng: np.random.Generator) -> list[Clip]:
    """`clips` as movements to ignore, with as much of their `partners` added to each as `rng` picks."""
    share, blended = np.float32(rng.uniform(0.15, 0.6)), []
    for clip, partner in zip(clips, partners, strict=False):
        moments = clip.moments.copy()
        added = partner.moments[stretched(partner.start, partner.stop, clip.stop - clip.start)]
        moments[clip.start : clip.stop] += share * (added - moments[clip.start : clip.stop])
        blended.append(replace(clip, moments=moments, motions=IGNORED))
    return blended


def near_miss(clip: Clip, partner: Clip, rng: np.random.Generator) -> Clip:
    """`clip` as an unknown movement: as strong as it was, with a share of its power in the pattern of `partner`.

    Half of the time, by `rng`, that pattern has its sensors shuffled.
    """
    moments, channels = clip.moments.copy(), channels_in(clip.moments.shape[1])
    own = moments[clip.start : clip.stop]
    added = partner.moments[stretched(partner.start, partner.stop, len(own))]
    added = of_channels(added, rng.permutation(channels)) if rng.random() < 0.5 else added
    own += rng.uniform(*_NEAR_MISS_SHARES) * (added * (powers(own).sum() / powers(added).sum()) - own)
    return replace(clip, moments=moments, motions=IGNORED)


def hum(rest: Array, rng: np.random.Generator) -> Array:
    """The moments of mains hum on some sensors, of up to ten times their power at `rest`, as `rng` picks."""
    level = np.median(powers(rest).sum(axis=2), axis=0)
    amplitudes = np.sqrt(level * 10 ** rng.uniform(-1, 1, len(level))) * (rng.random(len(level)) < 0.7)
    alike = np.append(np.tile(rng.dirichlet(np.ones(BANDS)), len(level)), np.full(len(channel_pairs(len(level))), 0.8))
    return amplified(alike.astype(np.float32), amplitudes * rng.choice([-1, 1], len(level)))


def side_by_side(clip: Clip, beside: Clip, rng: np.random.Generator) -> Clip:
    """`clip` with the sensors of the clip `beside` as further ones, in step. `rng` makes their crosstalk."""
    count = len(clip.moments)
    if beside.motions is None or clip.motions is None:
        added = looped(beside.moments[beside.resting] if len(beside.resting) else beside.moments, count, rng)
    else:
        before, after = np.arange(-clip.start, 0) + beside.start, np.arange(count - clip.stop) + beside.stop
        columns = np.concatenate([np.abs(before), stretched(beside.start, beside.stop, clip.stop - clip.start), after])
        last = len(beside.moments) - 1
        added = beside.moments[
            np.where(columns > last, np.maximum(2 * last - columns, min(last, beside.stop)), columns)
        ]
    ours, theirs = powers(clip.moments), powers(added)
    power, split = np.concatenate([ours, theirs], axis=1), ours.shape[1]
    first, second = channel_pairs(power.shape[1]).T
    rms, noise = np.sqrt(power.sum(axis=2)), rng.standard_normal((count + 1, len(first)), np.float32)
    shared = (noise[1:] + noise[:-1]) * np.float32(_UNRELATED_CORRELATION / np.sqrt(2)) * rms[:, first] * rms[:, second]
    places = np.zeros((power.shape[1],) * 2, int)
    places[first, second] = np.arange(len(first))
    for moments, own, offset in ((clip.moments, ours, 0), (added, theirs, split)):
        shared[:, places[tuple((channel_pairs(own.shape[1]) + offset).T)]] = moments[:, own[0].size :]
    return replace(clip, moments=np.hstack([power.reshape(count, -1), shared]))


def daily_life(clips: list[Clip], rest: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` columns in which muscles work at random, as in eating or typing.

    Args:
        clips: Movements. Their signals come and go, with each muscle's share changed.
        rest: Moments at rest.
        count: The number of columns.
        rng: The source of the choices.
    """
    channels, moments = channels_in(rest.shape[1]), looped(rest, count, rng)
    pace, level = np.exp(rng.uniform(np.log(2), np.log(25))), rng.uniform(-2, -0.4)
    for clip in (clips[index] for index in rng.integers(len(clips), size=3)):
        courses = gaussian_filter1d(rng.standard_normal((count, 1 + channels)), pace, axis=0) * np.sqrt(3.5 * pace)
        gains = np.exp(level + 0.7 * courses[:, :1] + 0.35 * courses[:, 1:] + rng.normal(0, 0.45, channels))
        source = looped(clip.moments[clip.steady], count, rng)
        moments = moments + amplified(of_channels(source, np.roll(np.arange(channels), rng.integers(channels))), gains)
    return moments


def jittered(moments: Array, rng: np.random.Generator, most_db: float = 1.0) -> Array:
    """`moments` with each sensor's gain changed, with a spread of up to `most_db`."""
    return amplified(moments, 10 ** (rng.normal(0, rng.uniform(0, most_db), channels_in(moments.shape[1])) / 20))


def brief(clip: Clip, seconds: float, rest: Array, rng: np.random.Generator) -> Clip:
    """A clip whose movement only rises and falls again, within `seconds`."""
    count = max(LEAST_COLUMNS + 2, round(seconds / COLUMN_S))
    if clip.motions is None or clip.stop - clip.start <= count:
        return clip
    faded = round(count / 2) + RISE_COLUMNS
    course = np.minimum(np.exp(-np.square((np.arange(count + faded) - 0.4 * count) / (0.52 * count))), 1)
    course[: round(0.4 * count)] = 1
    share = np.square(course)[:, None].astype(np.float32)
    own = np.resize(np.arange(clip.start, clip.stop), len(share))
    made = clip.moments[own] * share + looped(rest, len(share), rng) * (1 - share)
    moments = np.vstack([clip.moments[: clip.start], made, looped(rest, 4 * RISE_COLUMNS, rng)])
    return replace(clip, moments=moments, stop=clip.start + count)


def with_after_tone(clip: Clip, source: Clip, rng: np.random.Generator) -> Array:
    """The moments of a clip after whose movement the muscles of `source` work lightly, until the arm is back."""
    moments, count = clip.moments.copy(), len(clip.moments) - clip.stop
    course = rng.uniform(0.1, 0.3) * np.exp(-np.square(np.arange(count) / rng.uniform(8, 40)))
    moments[clip.stop :] += looped(source.moments[source.steady], count, rng) * np.square(course)[:, None]
    return moments


def in_another_position(rng: np.random.Generator) -> Callable[[Clip], Clip]:
    """What changes each motion as a turn of the forearm does: the skin slides, and the muscles share the work anew."""
    slide, steps, spread_db = rng.uniform(0, _MOST_SLIDE), rng.choice([-1, 1]), rng.uniform(*_POSITION_DB)
    gains_db: dict[object, Array] = {}

    def changed(clip: Clip) -> Clip:
        channels = channels_in(clip.moments.shape[1])
        for key in (None, clip.motions):
            gains_db.setdefault(key, rng.normal(0, spread_db, channels) * (0.6 if key is None else 1))
        moments = clip.moments
        if channels >= LEAST_RING:
            moments = moments + np.float32(slide) * (
                of_channels(moments, np.roll(np.arange(channels), steps)) - moments
            )
        is_moving = np.abs(np.arange(len(moments)) - (clip.start + clip.stop) / 2) < (clip.stop - clip.start) / 2 + 2
        own_db = gains_db[None] + is_moving[:, None] * (clip.motions is not None) * gains_db[clip.motions]
        return replace(clip, moments=amplified(moments, 10 ** (own_db / 20)))

    return changed


def load(clips: list[Clip], count: int, rng: np.random.Generator) -> Array:
    """`count` columns about as strong as one of the `clips`, in a pattern that none of them has."""
    channels, moments = channels_in(size := clips[0].moments.shape[1]), np.zeros((count, size), np.float32)
    for clip in clips:
        order = np.roll(np.arange(channels), rng.integers(channels) * (rng.random() < 0.5))
        source = of_channels(looped(clip.moments[clip.steady], count, rng), order)
        moments += amplified(source, np.exp(rng.normal(0, 0.4, channels))) / len(clips)
    return moments


def bad_contact(rest: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` columns of rest, in most of which one electrode is 10 to 35 dB noisier. No other sensor hears that."""
    moments, channels = looped(rest, count, rng).copy(), channels_in(rest.shape[1])
    own = powers(moments)[rng.integers(5, 20) : count - rng.integers(5, 20), rng.integers(channels)]
    # White noise has more power in each band than in the one below; a loose lead has less. A wider band varies less.
    shares = np.exp(rng.choice([0.5, 1.0, 1.0, -1.0]) * np.arange(BANDS) + rng.normal(0, 0.15, BANDS))
    samples = rng.choice([2.0, 4.0]) * np.exp(rng.choice([0.5, 1.0]) * np.arange(BANDS))
    chance = rng.gamma(samples / 2, 2 / samples, (len(own) + 1, BANDS))
    level = np.median(own.sum(axis=1)) * 10 ** rng.uniform(1, 3.5)
    own += level * shares / shares.sum() * (chance[1:] + chance[:-1]) / 2
    return moments

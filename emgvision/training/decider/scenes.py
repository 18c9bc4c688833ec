"""What the wearer does in an episode: pieces of a sitting that its calibration has not seen, and a tone under them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from emgvision.arrays import Array
from emgvision.model.fit import Profile
from emgvision.model.fitting.clips import RISE_COLUMNS, Clip
from emgvision.training.decider import changes
from emgvision.training.decider.episodes import COLUMNS, NO_MOTION, REST, UNKNOWN, Tone

# The shares of the episodes. The others are plain: the sitting as it was calibrated.
_KINDS = {"daily life": 0.08, "posture": 0.14, "tone": 0.17, "co-contraction": 0.08}
_UNKNOWN_SHARE = 0.24  # of a plain episode's movements
# Where a known motion itself looks changed, unknown ones are this much rarer, or the decider learns to refuse it.
_FEWER_UNKNOWN = 0.25
# These see unknown grips much as they see a changed motion. So they get twice as many, and no changed patterns.
FEW_SENSORS = 4
# The shares of an episode's pieces.
_FIDGETING, _DAILY_LIFE, _BACK_TO_BACK, _OTHER_EFFORT, _HELD_LONG = 0.2, 0.04, 0.12, 0.2, 0.07
_BAD_CONTACT = 0.15  # with two sensors. With more it is far rarer, since the others then show it.
_AFTER_TONE, _VERY_LIGHT = 0.1, 0.2  # of the movements; and of those at another effort
# Amplitudes, as parts of a usual motion's. A stronger tone would be taught as rest where a light motion is meant.
_MOST_LOAD, _MOST_TONE = 0.35, 0.48
Piece = tuple[Array, Array]
"""Moments, and their labels."""


@dataclass
class Scene:
    """The makings of one episode.

    Attributes:
        profile: The fit of its calibration.
        worn: Turns a clip of the sitting into one of this episode's sensors.
        known: Further repetitions of the calibrated motions.
        left_out: Other movements.
        fidgeting: Recordings with no motion.
        calibration: Its clips.
        rest: Moments at rest.
        has_ramps: Whether the calibration has shown light efforts too.
        rng: The source of all choices.
        is_changed: Whether the conditions are others than in the calibration.
    """

    profile: Profile
    worn: Callable[[Clip], Clip]
    known: list[Clip]
    left_out: list[Clip]
    fidgeting: list[Clip]
    calibration: list[Clip]
    rest: Array
    has_ramps: bool
    rng: np.random.Generator
    is_changed: bool = False

    def played(self) -> tuple[Array, Array, Tone | None]:
        """The moments and their labels, and the tone that is to be added to them."""
        kind = self.rng.choice([*_KINDS, "plain"], p=[*_KINDS.values(), 1 - sum(_KINDS.values())])
        if kind == "daily life":
            return *self._joined(self._daily_life), self._load() if self.rng.random() < 0.5 else None
        if kind != "plain":
            self.is_changed = True
        if kind == "posture":
            if self.profile.channels > FEW_SENSORS:
                worn, changed = self.worn, changes.in_another_position(self.rng)
                self.worn = lambda clip: changed(worn(clip))
            moments, labels = self._joined(self._pieces)
            own = self._tone(labels, is_posture=True) if self.rng.random() < 0.4 else None
            return moments, labels, own or self._load()
        moments, labels = self._joined(self._pieces)
        if kind == "plain":
            return moments, labels, None
        return moments, labels, self._tone(labels) if kind == "tone" else self._co_contraction(labels)

    def _joined(self, draw: Callable[[], Iterator[Piece]]) -> Piece:
        pieces: list[Piece] = []
        while sum(len(labels) for _, labels in pieces) < COLUMNS:
            pieces += draw()
        moments, labels = (np.concatenate(parts)[:COLUMNS] for parts in zip(*pieces, strict=True))
        return moments, labels

    def _daily_life(self) -> Iterator[Piece]:
        rng, length = self.rng, int(self.rng.integers(100, 400))
        if self.fidgeting and rng.random() < 0.4:
            yield self._fidget(length)
        else:
            clips = self.calibration + [self.worn(clip) for clip in self.left_out[:3]]
            moments = changes.daily_life(clips, self.rest, length, rng)
            if rng.random() < 0.5:  # something is held all the while
                moments += changes.load([self._any()], length, rng) * np.square(rng.uniform(0.3, 1.0))
            yield moments, np.full(length, NO_MOTION)

    def _fidget(self, length: int) -> Piece:
        chosen = self.fidgeting[self.rng.integers(len(self.fidgeting))]
        return self.worn(Clip(changes.looped(chosen.moments, length, self.rng))).moments, np.full(length, NO_MOTION)

    def _pieces(self) -> Iterator[Piece]:
        rng, kind, length = self.rng, self.rng.random(), int(self.rng.integers(80, 160))
        if rng.random() < _BAD_CONTACT / max(1, self.profile.channels - 1) ** 2 and self.profile.channels > 1:
            yield changes.bad_contact(self.rest, length, rng), np.full(length, NO_MOTION)
        elif kind < _FIDGETING and self.fidgeting:
            yield self._fidget(length)
        elif _FIDGETING <= kind < _FIDGETING + _DAILY_LIFE:
            yield changes.daily_life(self.calibration, self.rest, length, rng), np.full(length, NO_MOTION)
        elif kind > 1 - _BACK_TO_BACK:
            for clip in (self._pick(self.known) for _ in range(3)):
                held = clip.moments[min(clip.start + rng.integers(2 * RISE_COLUMNS), clip.stop - 2) : clip.stop - 1]
                yield (held := held[: rng.integers(20, 60)]), np.full(len(held), self._label(clip))
        else:
            has_few = self.profile.channels <= FEW_SENSORS
            share = _UNKNOWN_SHARE * (2 if has_few or len(self.profile.others) else 1)
            share *= _FEWER_UNKNOWN if self.is_changed and not has_few else 1
            yield self._movement(self._pick(self.left_out if self.left_out and rng.random() < share else self.known))

    def _movement(self, clip: Clip) -> Piece:
        rng, labels = self.rng, np.full(len(clip.moments), REST)
        labels[clip.start : clip.stop] = self._label(clip)
        kept = np.arange(len(labels))[max(0, clip.start - rng.integers(15, 40)) : clip.stop + rng.integers(20, 40)]
        moments, steady = clip.moments, clip.steady[len(clip.steady) // 4 : -2]
        if (kind := rng.random()) > 1 - _HELD_LONG and len(steady) > RISE_COLUMNS:
            held = np.resize(np.append(steady[::-1], steady), rng.integers(60, 500))
            before = kept[kept <= steady[-1]]
            kept = np.concatenate([before, held, kept[kept > steady[-1]]])
            tiring = Clip(moments[kept], clip.motions, len(before), len(before) + len(held))
            ends = np.array([1, rng.uniform(0.3, 1)])
            return changes.with_effort(tiring, ends, self.rest, rng).moments, labels[kept]
        elif kind < 0.15 and len(steady) > RISE_COLUMNS:  # it begins and ends abruptly
            kept = kept[
                ((kept < clip.start - 2) | (kept > clip.start + rng.integers(12)))
                & ((kept < clip.stop - 4) | (kept > clip.stop + 10))
            ]
        elif rng.random() < _AFTER_TONE:
            moments = changes.with_after_tone(clip, clip if rng.random() < 0.4 else self._any(), rng)
        return moments[kept], labels[kept]

    def _pick(self, clips: list[Clip]) -> Clip:
        rng = self.rng
        clip = self.worn(clips[rng.integers(len(clips))])
        if self.has_ramps or rng.random() < _OTHER_EFFORT:
            amplitude = np.exp(rng.uniform(-1.2 if self.has_ramps or rng.random() < _VERY_LIGHT else -0.7, 0.45))
            return changes.with_effort(clip, np.array([amplitude, amplitude]), self.rest, rng)
        return clip

    def _any(self) -> Clip:
        return self.calibration[self.rng.integers(len(self.calibration))]

    def _label(self, clip: Clip) -> int:
        combinations = self.profile.combinations
        return combinations.index(clip.motions) if clip.motions in combinations else UNKNOWN

    def _load(self) -> Tone:
        """The muscles that hold an arm up are the motions' own, in shares that no motion has."""
        rng, level = self.rng, np.exp(self.rng.uniform(np.log(0.06), np.log(_MOST_LOAD)))
        added = changes.load([self._any() for _ in range(2)], COLUMNS, rng) * np.square(level * self._course(0.25))
        return Tone(added, added.astype(np.float32))

    def _tone(self, labels: Array, is_posture: bool = False) -> Tone | None:
        """One motion's muscles stay tense: from the start, more and more, or all at once. Effort may raise the tone."""
        rng = self.rng
        level = np.exp(rng.uniform(np.log(0.1), np.log(_MOST_LOAD))) if is_posture else rng.uniform(0.15, _MOST_TONE)
        course, kind = level * self._course(0.12), 1.0 if is_posture else rng.random()
        if is_sudden := kind < 0.4:
            course[: rng.integers(20, 200)] = 0
        elif kind < 0.6:
            course *= np.interp(np.arange(COLUMNS), [rng.integers(100), rng.integers(300, 600)], [0, 1])[:, None]
        if rng.random() < 0.3:
            course *= 1 + 0.3 * gaussian_filter1d((labels >= 0).astype(float), 5)[:, None]
        return self._of_a_motion(course, labels, is_sudden)

    def _co_contraction(self, labels: Array) -> Tone | None:
        """A second motion is held throughout, or comes and goes with each of the first."""
        rng, is_held = self.rng, self.rng.random() < 0.5
        is_on = np.arange(COLUMNS) > rng.integers(20, 200) if is_held else labels >= 0
        course = gaussian_filter1d(is_on.astype(float), 1.5)[:, None] * rng.uniform(0.6, 1.2)
        return self._of_a_motion(course, labels, is_sudden=is_held)

    def _of_a_motion(self, course: Array, labels: Array, is_sudden: bool) -> Tone | None:
        """None where every motion is part of a calibrated pair, whose sum is no tone but that pair."""
        paired = {label for motions in self.profile.combinations if len(motions) > 1 for label in motions}
        free = [clip for clip in self.known if paired.isdisjoint(clip.motions or ()) and self._label(clip) >= 0]
        if not free:
            return None
        clip = self.worn(free[self.rng.integers(len(free))])
        added = (changes.looped(clip.moments[clip.steady], COLUMNS, self.rng) * np.square(course)).astype(np.float32)
        return Tone(added + changes.looped(self.rest, COLUMNS, self.rng), added, self._label(clip), is_sudden)

    def _course(self, spread: float) -> Array:
        """[columns, 1]: a factor that wanders around 1."""
        pace = self.rng.uniform(5, 30)
        return np.exp(
            spread * gaussian_filter1d(self.rng.standard_normal((COLUMNS, 1)), pace, axis=0) * np.sqrt(3.5 * pace)
        )

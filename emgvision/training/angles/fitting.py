"""Gives a card its angles: first from the training part, to be measured, and at the end from all the recordings."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from emgvision.data.excursion import NEUTRAL_DEG
from emgvision.model.card import Card, CurveModel
from emgvision.model.traced_recordings import TracedRecording
from emgvision.training.angles.curve import train_curve
from emgvision.training.angles.peaks import fit_peaks
from emgvision.training.data.corpus import Corpus

log = logging.getLogger(__name__)

TIME_SHARE = 0.1  # the most of a run's time that each training of the curve takes
STEP_SHARE = 0.4  # its steps for each of the run's
# Of its steps, for a curve that is only measured, and then trained anew. On validation recordings it errs by up to 5 %
# more, so the report does not flatter the stored one.
TRIAL_SHARE = 1 / 3
_POOR_R2 = 0.5


@dataclass(frozen=True)
class AngleFitter:
    """Fits the angles of one run.

    Attributes:
        corpus: The recordings.
        run_steps: The steps of the run.
        minutes: Its bound, if it has one.
        seed: Its seed.
        start: The curve of the model that it tunes, to go on from.
    """

    corpus: Corpus
    run_steps: int
    minutes: float | None
    seed: int
    start: CurveModel | None = None

    def first(self, card: Card) -> Card:
        """Add angles to `card`, from the training part."""
        if card.angle_channels:
            log.info("Learning the joints' angles.")
        share = TRIAL_SHARE if self.corpus.validation else 1.0
        return self._fitted(card, self.corpus.train, share) if card.angle_channels or card.angles.mean_deg else card

    def final(self, card: Card, tracking: Mapping[str, Any] | None) -> Card:
        """`card`, whose curve was measured to have these `tracking` figures, as it is to be stored.

        Most of the angles' error is what differs between recordings, so they gain from the validation part too. The
        curve is trained anew, since further steps would learn the training part by heart.
        """
        if card.angles.peaks and self.corpus.validation:
            card = self._fitted(card, [*self.corpus.train, *self.corpus.validation])
        joints = tracking["joints"] if tracking and card.angles.curve else {}
        # A joint that hardly moved in the recordings that were measured says nothing, so both figures must be poor.
        off = {
            motion: f'in training, "{name}" erred by {joints[name]["mae_deg"]:.0f}°, little better than holding still'
            for motion, (name, _) in card.angles.motion_channels.items()
            if name in joints and (joints[name]["r2"] or 0) < _POOR_R2 and joints[name]["mae_deg"] > 2 * NEUTRAL_DEG
        }
        return card.with_angles(off=off) if off else card

    def _fitted(self, card: Card, recordings: Sequence[TracedRecording], share: float = 1.0) -> Card:
        card = card.with_angles(peaks=fit_peaks(card, recordings))
        if not card.angle_channels:
            return card
        seconds, steps = self.minutes and 60 * self.minutes * TIME_SHARE, math.ceil(self.run_steps * STEP_SHARE)
        return card.with_angles(curve=train_curve(card, recordings, steps, seconds, self.seed, self.start, share))

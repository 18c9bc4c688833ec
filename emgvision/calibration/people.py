"""Fits a profile of each person whom a model is made from, and one of them all for anybody else."""

from collections.abc import Sequence
from dataclasses import replace

from emgvision.calibration.clips import Clip
from emgvision.calibration.labelled import LabelledSitting
from emgvision.calibration.profile import fit_profile
from emgvision.cards.card import Card
from emgvision.data.traced_recordings import TracedRecording
from emgvision.errors import DataError
from emgvision.overlaps import Combination

_MOST_POOLED = 600  # clips


def sitting_of(card: Card, recordings: Sequence[TracedRecording], leave_out: Sequence[str] = ()) -> LabelledSitting:
    """Cut the `recordings` of one person into clips, for the model with this `card`, less those to `leave_out`."""
    moments = [one.moments for one in recordings if one.moments is not None]
    return LabelledSitting(card, moments, [(*one.events, *one.others) for one in recordings], leave_out)


def clips_by_person(
    card: Card, recordings: Sequence[TracedRecording], combinations: Sequence[Combination]
) -> dict[str, list[Clip]]:
    """Give the clips of everybody who moves in `recordings`, for this `card` and these `combinations`."""
    people = dict.fromkeys(one.person for one in recordings)
    sittings = {person: sitting_of(card, [one for one in recordings if one.person == person]) for person in people}
    if not any(sitting.has_motions for sitting in sittings.values()):
        reason = next(iter(sittings.values())).why_unusable()
        raise DataError(f"The labels of {recordings[0].name} and the rest cannot be used, since {reason}. Check them.")
    return {person: sitting.with_mixed(combinations) for person, sitting in sittings.items() if sitting.has_motions}


def with_profiles(card: Card, recordings: Sequence[TracedRecording], combinations: Sequence[Combination]) -> Card:
    """Give `card` with the profiles of the people of `recordings`. `combinations` with no example are mixed."""
    clips = clips_by_person(card, recordings, combinations)
    everyone = [clip for own in clips.values() for clip in own]
    by_motions = [
        [clip for clip in everyone if clip.motions == motions] for motions in dict.fromkeys(c.motions for c in everyone)
    ]
    pooled = [clip for own in by_motions for clip in own[:: 1 + len(everyone) // _MOST_POOLED]]
    profiles = {person: fit_profile(own) for person, own in clips.items() if len(clips) > 1}
    return replace(card, profiles=profiles, common_profile=fit_profile(pooled))

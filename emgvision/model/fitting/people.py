"""Fits each person whom a model is trained on, and a profile of them all for anybody else."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from emgvision.arrays import Array
from emgvision.errors import DataError
from emgvision.imaging.trace import Trace
from emgvision.model.card import Card
from emgvision.model.fit import Profile
from emgvision.model.fitting.person import fit_person
from emgvision.model.fitting.profile import fit_profile
from emgvision.model.fitting.sitting import Sitting, ages_of
from emgvision.model.traced_recordings import TracedRecording

_MOST_POOLED = 600  # clips


def sitting_of(card: Card, values: Array, recordings: Sequence[TracedRecording]) -> Sitting:
    """The traced recordings of one person. `values` are those of all the traces, end to end."""
    traces = [Trace(values[one.ticks], one.missing, moments=one.moments) for one in recordings]
    labels = [(*one.events, *one.others) for one in recordings]
    pattern = recordings[0].source.pattern if recordings[0].source else None
    ages = ages_of([one.source.path if one.source else Path(one.name) for one in recordings], labels, pattern)
    return Sitting(card, card.stored_fit(recordings[0].person).gains, traces, labels, ages=ages)


def sittings_by_person(card: Card, values: Array, recordings: Sequence[TracedRecording]) -> dict[str, Sitting]:
    """The sitting of everybody who moves in the recordings."""
    sittings = {
        person: sitting_of(card, values, [one for one in recordings if one.person == person])
        for person in dict.fromkeys(one.person for one in recordings)
    }
    if not any(sitting.has_motions for sitting in sittings.values()):
        reason = next(iter(sittings.values())).why_unusable()
        raise DataError(f"The labels of {recordings[0].name} and the rest cannot be used, since {reason}. Check them.")
    return {person: sitting for person, sitting in sittings.items() if sitting.has_motions}


def pooled_profile(sittings: Mapping[str, Sitting]) -> Profile:
    everyone = [
        replace(clip, age=0, position="", recording=0) for sitting in sittings.values() for clip in sitting.with_mixed()
    ]
    kinds = dict.fromkeys(clip.motions for clip in everyone)
    by_motions = [[clip for clip in everyone if clip.motions == motions] for motions in kinds]
    return fit_profile([clip for own in by_motions for clip in own[:: 1 + len(everyone) // _MOST_POOLED]])


def with_people_fitted(card: Card, sittings: Mapping[str, Sitting], pooled: Profile) -> Card:
    """Give each of the card's people a profile and a verdict. Whoever has no sitting gets the `pooled` profile."""
    people = {}
    for person, known in card.people.items():
        if person in sittings:
            fit = fit_person(replace(sittings[person], card=card))
            verdict = replace(fit.verdict, angles_checked=known.verdict.angles_checked)
            people[person] = replace(known, profile=fit.profile, verdict=verdict)
        else:
            verdict = known.verdict.unchecked("None of this person's labelled motions could be used. Check them.")
            people[person] = replace(known, profile=pooled, profile_from="others", verdict=verdict)
    return replace(card, people=people, average=card.average and replace(card.average, profile=pooled))

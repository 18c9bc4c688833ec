"""Which of a person's earlier sittings can help the newest one."""

from collections.abc import Sequence

import numpy as np

from emgvision.data.sittings import LEAST_SHARED
from emgvision.dsp.moments import turned
from emgvision.model.decider.evidence import axis_distances
from emgvision.model.fit import Profile
from emgvision.model.fitting.clips import Clip
from emgvision.model.fitting.profile import fit_profile

# Shares of today's repetitions that an earlier sitting's fit must know. From the first, that sitting shows how else
# today's motions can look. From the second, the sensors lie as they did, and it may stand in for a motion.
# The first counts beyond chance, since with few motions even sensors that have moved get many of them right.
HELPS, LIES_ALIKE = 0.53, 0.85


def with_earlier(clips: Sequence[Clip]) -> list[Clip]:
    """The clips of the newest sitting, and those of earlier ones that today's motions agree with."""
    kept = [clip for clip in clips if not clip.age]
    today = [clip for clip in kept if clip.motions]
    recorded = {clip.motions for clip in today}
    for age in sorted({clip.age for clip in clips} - {0}):
        own = [clip for clip in clips if clip.age == age]
        if len(shared := recorded & {clip.motions for clip in own}) < min(LEAST_SHARED, len(recorded)) or not shared:
            continue
        profile = fit_profile(own)
        if len(shared) >= LEAST_SHARED and agreement(today, profile, against_turns=True) >= LIES_ALIKE:
            kept += own
        elif agreement(today, profile) >= HELPS + (1 - HELPS) / len(profile.combinations):
            kept += [clip for clip in own if clip.motions in shared]
    return kept


def agreement(clips: Sequence[Clip], profile: Profile, against_turns: bool = False) -> float:
    """The share of the clips of a profile's motions that lie nearest to their own.

    `against_turns`, they must also lie nearer to it than to any motion on a band that has turned by a sensor.
    """
    own = [clip for clip in clips if clip.motions in profile.combinations]
    turns = (0, -1, 1) if against_turns and profile.channels > 1 else (0,)
    centroids = np.vstack([turned(profile.centroids[0], steps) for steps in turns])
    nearest = axis_distances(np.array([clip.held for clip in own]), centroids, profile).argmin(axis=1)
    return float(np.mean(nearest == [profile.combinations.index(clip.motions or ()) for clip in own]))

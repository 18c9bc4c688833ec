"""Proposes events from muscle onsets."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from emgvision.arrays import Array
from emgvision.data.excursion import excursion_deg
from emgvision.dsp.onsets import Burst, Envelope, adaptive_bursts, threshold_bursts
from emgvision.errors import DataError
from emgvision.events import Event
from emgvision.recording import Emg, Recording, unit_factor

TWITCH_SHARE = 0.4  # of the usual burst's length
FLICK_SHARE = 0.15  # so short that it is a stray however strong it is, where there are too many
MAX_TWITCH_S = 1.2
WEAK_SHARE = 0.75  # of the usual burst's rise.
STRAY_SHARE = 1 / 3  # of the usual burst's length times its rise
OFF_BEAT_SHARE = 2 / 3
_MIN_PACED_BURSTS = 5
_PACE_TOLERANCE = 0.25


def find_bursts(recording: Recording, maximum: Recording | None = None) -> list[Burst]:
    """Find the bursts of `recording`, but not its twitches. `maximum` is a recording of maximum contraction."""
    emg = recording.emg()
    if maximum is None:
        bursts = adaptive_bursts(Envelope.of(emg))
    else:
        reference = maximum.emg(emg.names)
        if unit_factor(reference.unit, emg.unit) is None:
            raise DataError(
                f"{maximum.path} and {recording.path} are in units that don't convert. State them with --unit."
            )
        bursts = threshold_bursts(Envelope.of(emg), Envelope.of(Emg(reference.channels, reference.rate_hz, emg.unit)))
    if not bursts:
        return []
    usual_s, usual_db = _usual(bursts)
    longest_twitch_s = min(TWITCH_SHARE * usual_s, MAX_TWITCH_S)
    return [burst for burst in bursts if burst.duration_s >= longest_twitch_s or burst.rise_db > WEAK_SHARE * usual_db]


def without_strays(bursts: Sequence[Burst], motions: int) -> list[Burst]:
    """Leave out the few bursts that are too many for the motions, if they are clearly no motions.

    That is when they are far smaller or shorter than the rest; or are smaller, and break an otherwise even pace.

    Args:
        bursts: Those of one recording.
        motions: How many motions are given out in turn.
    """
    extra = len(bursts) % motions
    if len(bursts) < motions or not 0 < extra <= motions / 2:
        return list(bursts)
    usual_s, usual_db = _usual(bursts)
    if (shortest := min(bursts, key=lambda burst: burst.duration_s)).duration_s < FLICK_SHARE * usual_s:
        return without_strays([burst for burst in bursts if burst != shortest], motions)
    size = {burst: burst.duration_s / usual_s * burst.rise_db / usual_db for burst in bursts}
    strays = sorted(bursts, key=size.__getitem__)[:extra]
    kept = [burst for burst in bursts if burst not in strays]
    are_slight = all(size[burst] < STRAY_SHARE and burst.rise_db <= WEAK_SHARE * usual_db for burst in strays)
    are_off_beat = _is_evenly_paced(kept) and all(size[b] < OFF_BEAT_SHARE and b.rise_db <= usual_db for b in strays)
    return kept if are_slight or are_off_beat else list(bursts)


def _beats(bursts: Sequence[Burst]) -> Array:
    """The times from each burst to the next, in units of the usual one."""
    gaps_s = np.diff([(burst.onset_s + burst.end_s) / 2 for burst in bursts])
    return gaps_s / np.median(gaps_s)


def _is_evenly_paced(bursts: Sequence[Burst]) -> bool:
    return len(bursts) >= _MIN_PACED_BURSTS and bool((np.abs(_beats(bursts) - 1) < _PACE_TOLERANCE).all())


def _usual(bursts: Sequence[Burst]) -> tuple[float, float]:
    """The median length and rise over the active time, which many twitches cannot pull down."""
    weighted = [burst for burst in bursts for _ in range(round(10 * burst.duration_s))]
    return median(burst.duration_s for burst in weighted), max(0.1, median(burst.rise_db for burst in weighted))


def turns_of(bursts: Sequence[Burst], motions: int) -> list[int]:
    """Each of `bursts` its turn among so many `motions`. Turns are skipped where an even pace has gaps."""
    lacking = -len(bursts) % motions
    if len(bursts) >= _MIN_PACED_BURSTS and 0 < lacking <= motions / 4:
        beats = _beats(bursts)
        steps = np.rint(beats).clip(1).astype(int)
        if (np.abs(beats - steps) < _PACE_TOLERANCE).all() and (steps - 1).sum() == lacking:
            return [0, *np.cumsum(steps).tolist()]
    return list(range(len(bursts)))


def propose(recording: Recording, bursts: Sequence[Burst], motions: Sequence[str]) -> list[Event]:
    """Make events of the `bursts` of `recording`, with the `motions` given out in turn."""
    events = []
    for turn, burst in zip(turns_of(bursts, len(motions)), bursts, strict=True):
        motion = motions[turn % len(motions)]
        angle = excursion_deg(recording, burst.onset_s, burst.end_s, motion)
        onset_s, duration_s = round(burst.onset_s, 3), round(min(burst.end_s, recording.duration_s) - burst.onset_s, 3)
        events.append(Event(onset_s, duration_s, motion, angle, round(burst.certainty, 3), proposed=True))
    return events

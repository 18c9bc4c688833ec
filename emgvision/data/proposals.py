"""Proposes events from muscle onsets, and makes a data folder of them."""

import filecmp
import logging
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from statistics import median

import numpy as np

from emgvision.arrays import Array
from emgvision.data.excursion import excursion_deg
from emgvision.data.folders import events_path, stem_of
from emgvision.dsp.onsets import Burst, Envelope, adaptive_bursts, threshold_bursts
from emgvision.errors import DataError
from emgvision.events import KNOWN_MOTIONS, Event
from emgvision.files import replacing
from emgvision.io import ReadOptions
from emgvision.io.events_table import write_events
from emgvision.recording import Emg, Recording
from emgvision.units import unit_factor

log = logging.getLogger(__name__)

TWITCH_SHARE = 0.4  # of the usual burst's length
FLICK_SHARE = 0.15  # so short that it is a stray however strong it is, where there are too many
MAX_TWITCH_S = 1.2
WEAK_SHARE = 0.75  # of the usual burst's rise.
STRAY_SHARE = 1 / 3  # of the usual burst's length times its rise
OFF_BEAT_SHARE = 2 / 3
_MIN_WORD_LETTERS = 3  # a shorter word in a file's name is more likely a label than a motion
_MIN_PACED_BURSTS = 5
_PACE_TOLERANCE = 0.25
_FILLER = re.compile(
    r"(sub|ses|run|acq)-[^\W_]+|(?<![^\W\d_])(emg|trial|rep|run|number|take|test|data|recording|plot|and|store|"
    r"subject|session|export|raw|task|[a-z])(?![^\W\d_])|\d+"
)


def find_bursts(recording: Recording, maximum: Recording | None = None) -> list[Burst]:
    """`maximum` is a recording of maximum contraction. Twitches, weak and far shorter than the rest, are left out."""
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
    """Each burst's turn. Where a few are lacking, and an even pace has gaps for just that many, those are skipped."""
    lacking = -len(bursts) % motions
    if len(bursts) >= _MIN_PACED_BURSTS and 0 < lacking <= motions / 4:
        beats = _beats(bursts)
        steps = np.rint(beats).clip(1).astype(int)
        if (np.abs(beats - steps) < _PACE_TOLERANCE).all() and (steps - 1).sum() == lacking:
            return [0, *np.cumsum(steps).tolist()]
    return list(range(len(bursts)))


def propose(recording: Recording, bursts: Sequence[Burst], motions: Sequence[str]) -> list[Event]:
    """The motions are given out in turn."""
    events = []
    for turn, burst in zip(turns_of(bursts, len(motions)), bursts, strict=True):
        motion = motions[turn % len(motions)]
        angle = excursion_deg(recording, burst.onset_s, burst.end_s, motion)
        onset_s, duration_s = round(burst.onset_s, 3), round(min(burst.end_s, recording.duration_s) - burst.onset_s, 3)
        events.append(Event(onset_s, duration_s, motion, angle, round(burst.certainty, 3), proposed=True))
    return events


def motions_in_name(path: Path) -> list[str]:
    """The known motions that a file's name holds, in order; or else the words left when its numbering is taken out."""
    stem = stem_of(path).casefold()
    known = "|".join(motion.replace("_", r"[\W_]?") for motion in KNOWN_MOTIONS)
    by_letters = {motion.replace("_", ""): motion for motion in KNOWN_MOTIONS}
    if found := re.findall(known, stem):
        return [by_letters[re.sub(r"[\W_]", "", text)] for text in found]
    words = re.findall(r"[^\W_]+", _FILLER.sub(" ", stem))
    return ["_".join(words)] if words else []


def motions_for(path: Path, motions: Sequence[str]) -> Sequence[str]:
    """Give the motions that a file holds: those that its name names, or else all.

    Args:
        path: A recording, such as `P01_wrist_flexion_trial2.csv` or `P01-Flexion2.csv`.
        motions: The motions that the user gave, in turn.
    """
    words_of = {motion: _words(motion) for motion in motions}
    shared = set.intersection(*map(set, words_of.values())) if len(words_of) > 1 else set()
    in_name = _words(stem_of(path))
    joined = {"".join(in_name[first:stop]) for first, stop in combinations(range(len(in_name) + 1), 2)}
    named = {
        motion: set(words)
        for motion, words in words_of.items()
        if len("".join(words)) >= _MIN_WORD_LETTERS
        and ("".join(words) in joined or set() < set(words) - shared <= set(in_name))
    }
    # "power_grip" in a name does not name "grip" as well.
    held = [motion for motion, words in named.items() if not any(words < others for others in named.values())]
    if strangers := [m for m in motions_in_name(path) if m in KNOWN_MOTIONS and m not in motions]:
        log.warning("%s is named for %s, which is not among --motions. Check its labels.", path, strangers[0])
    return held if 0 < len(held) < len(words_of) else motions


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


@dataclass(frozen=True)
class Annotator:
    """Writes each recording's proposals to a folder, beside a copy of it."""

    options: ReadOptions
    motions: Sequence[str] = ()
    maximum: Recording | None = None

    def annotate(self, path: Path, folder: Path) -> dict[str, object]:
        copy = folder / path.name
        in_place = copy.resolve() == path.resolve()
        if (self.options.says_anything or path.suffix == ".hea") and not in_place:
            copy = folder / f"{stem_of(path)}_emg.npz"  # it stores what the options said, so training needs none
        table = events_path(copy)
        if table.exists():
            raise DataError(
                f"{table} is there already, and labels are never overwritten. Delete it, or choose another --out."
            )
        if copy.exists() and not in_place and not filecmp.cmp(path, copy, shallow=False):
            raise DataError(f"{copy} is there already, and is another file. Choose another --out.")
        recording = self.options.read(path)
        motions = motions_for(path, self.motions) if self.motions else motions_in_name(path)
        if not motions:
            raise DataError(f"The name of {path} holds no motion. Give them with --motions A,B.")
        found, is_rest = find_bursts(recording, self.maximum), list(motions) == ["rest"]
        bursts = without_strays(found, len(motions))
        if strays := ", ".join(f"{burst.onset_s:.1f} s" for burst in found if burst not in bursts):
            log.warning("%s has more bursts than fit the motions given. Left out the small one(s) at %s.", path, strays)
        fits = not bursts if is_rest else bool(bursts) and len(bursts) % len(motions) == 0
        if not fits:
            turns = turns_of(bursts, len(motions))
            skipped = [motions[turn % len(motions)] for turn in range(max(turns, default=0)) if turn not in turns]
            advice = f"By their pace, none was found for {', '.join(skipped)}" if skipped else "Names may have slipped"
            log.warning(
                "%s has %d burst(s), which don't fit the %d motion(s) given (%s). %s",
                *(path, len(bursts), len(motions), ", ".join(dict.fromkeys(motions))),
                f"{advice}: check them with `emgvision label`." if bursts and not is_rest else "No table is written.",
            )
        if copy.name != path.name:
            from emgvision.io.numpy_files import write_npz

            write_npz(copy, recording)
        elif not in_place:
            with replacing(copy) as temporary:
                shutil.copyfile(path, temporary)
        events = [] if is_rest else propose(recording, bursts, motions)
        if events or fits:  # a table with no rows would say that the recording is rest
            write_events(table, events)
        return {
            "source": str(path),
            "output": str(table) if events or fits else None,
            "events": len(events),
            "fits": fits,
        }

"""Compares an exported graph's detections with the original's: their classes, edges, scores and angles."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from emgvision.errors import ModelError
from emgvision.events import Event, overlap
from emgvision.studies.evaluation.events import Outcome


class Tolerance(NamedTuple):
    """How far two detections of one motion may differ, and the `share` of detections that must keep to that."""

    overlap: float
    score: float
    angle_deg: float
    share: float


# A pixel that rounds the other way moves a score by a few hundredths, and now and then lets another box win.
FLOAT = Tolerance(overlap=0.9, score=0.05, angle_deg=2.0, share=0.9)
INT8 = Tolerance(overlap=0.5, score=0.25, angle_deg=10.0, share=0.9)


def check_agreement(outcomes: Iterable[Outcome], least_score: float, tolerance: Tolerance, what: str) -> float:
    """The share of clear detections, of either side, that the other side has too. Refuse too low a share.

    Args:
        outcomes: The original's and the export's detections in each example.
        least_score: The threshold of both. A detection near it may fall either side, and needs no partner.
        tolerance: What counts as the same.
        what: The export's name in a message.
    """
    agreed = [
        _has_partner(event, others, tolerance)
        for original, exported in outcomes
        for events, others in ((original, exported), (exported, original))
        for event in events
        if (event.score or 0) >= least_score + tolerance.score
    ]
    if not agreed:
        raise ModelError(
            f"The model detects nothing in the examples, so {what} could not be checked, and nothing was written. "
            "Give recordings of its motions with --data, or train it for longer."
        )
    share = sum(agreed) / len(agreed)
    if share < tolerance.share:
        raise ModelError(
            f"Nothing was written, since {what} differs from the original: only {share:.0%} of {len(agreed)} "
            "detections agree in class, edges, score and angle. Leave out --int8, or export with --input image."
        )
    return share


def _has_partner(event: Event, others: Sequence[Event], tolerance: Tolerance) -> bool:
    return any(
        other.motion == event.motion
        and overlap(event, other) > tolerance.overlap
        and abs((event.score or 0) - (other.score or 0)) <= tolerance.score
        and (event.angle_deg is None) == (other.angle_deg is None)
        and abs((event.angle_deg or 0) - (other.angle_deg or 0)) <= tolerance.angle_deg
        for other in others
    )

"""Labels from the angles of a stored recording."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from emgvision.data.inertial.measuring import Measured, measure_joints
from emgvision.data.inertial.request import JointSensors
from emgvision.errors import DataError
from emgvision.events import REST, Event, only_motions
from emgvision.recording import Recording

log = logging.getLogger(__name__)


def angles_and_labels(
    recording: Recording, joints: Sequence[JointSensors], motions: Sequence[str], labels: Sequence[Event] | None
) -> tuple[Measured, list[Event]]:
    """Measure the joints, and log their faults. It raises for a sensor that cannot be trusted, or if none has moved.

    Args:
        recording: It has the sensors.
        joints: In the order of the arm.
        motions: Those that it holds, in order. With none, it may hold any of these joints'.
        labels: Those that it has already. They stay, and get the angles that they lack.
    """
    measured = measure_joints(recording, joints, motions, only_motions(labels or ()))
    for note in measured.notes:
        log.warning("%s%s", note, " Label any movement there by hand." * (labels is None))
    if measured.problems or not (measured.angles or list(motions) == [REST]):
        raise DataError(" ".join(dict.fromkeys(measured.problems or measured.still)))
    for note in measured.still:
        log.warning("%s", note)
    if labels is not None:
        return measured, [replace(event, angle_deg=event.angle_deg or measured.size_deg(event)) for event in labels]
    wanted = {motion.casefold() for motion in motions}
    events = [
        event for one in measured.angles for event in one.events if event.motion.casefold() in wanted or not wanted
    ]
    return measured, sorted(events, key=lambda event: event.onset_s)

"""What a model must be known to be good for, before it moves a robot."""

import logging
from collections.abc import Sequence

from emgvision.errors import SettingsError
from emgvision.joints import Joint
from emgvision.model.card import Card
from emgvision.model.verdict import POOR, Verdict

log = logging.getLogger(__name__)


def check_armable(verdict: Verdict, allow_unchecked: bool) -> None:
    """Refuse a `verdict` that is not good. With `allow_unchecked`, an unchecked one only gets a warning."""
    if verdict.is_good:
        return
    refusal = f"--arm needs a good calibration of this wearer, and this model is {verdict.grade}. {verdict.problems[0]}"
    if verdict.grade == POOR:
        raise SettingsError(refusal)
    if not allow_unchecked:
        raise SettingsError(f"{refusal} To arm it all the same, add --allow-unchecked.")
    log.warning("The model is armed, though it is not known to fit this wearer. %s", verdict.problems[0])


def check_angles(verdict: Verdict, joints: Sequence[Joint], card: Card, flag: str) -> None:
    """Refuse `joints` that follow angles of `card` that are off, by the `verdict`. `flag` asked for them."""
    for joint in (joint for joint in joints if joint.mode == "follow"):
        motions = [motion for motion, (name, _) in card.angles.motion_channels.items() if name == joint.angle]
        if off := [motion for motion in motions if motion in verdict.angles_off]:
            raise SettingsError(
                f'{flag} cannot let {joint.name} follow "{joint.angle}", since the angle of {off[0]} is off: '
                f'{verdict.angles_off[off[0]]}. Check the sensors and calibrate again, or use mode = "velocity".'
            )
        if not motions or not set(motions) <= set(verdict.angles_checked):
            log.warning(
                '%s follows "%s", which could not be checked on this wearer. Calibrate on movements of known size: '
                "with an angle sensor, or from `emgvision record --angles`.",
                joint.name,
                joint.angle,
            )

"""What detection gives for a trace."""

from dataclasses import dataclass
from typing import NamedTuple

from emgvision.arrays import Array
from emgvision.boxes import Boxes
from emgvision.detection.columns import Columns
from emgvision.events import Event


@dataclass(frozen=True, eq=False)
class Window:
    """One image: its first tick, its boxes, and the time that it took."""

    start_tick: int
    boxes: Boxes
    milliseconds: float


class Found(NamedTuple):
    """What was found in a trace.

    Attributes:
        events: The motions.
        windows: Each image's boxes.
        scores: [ticks, classes].
        unknown: The movements that are none of the model's motions, each under its likeliest one's name.
        columns: The columns' reading, where there is one.
        angles_deg: [columns, angle channels], where the model gives any.
    """

    events: list[Event]
    windows: list[Window]
    scores: Array
    unknown: list[Event]
    columns: Columns | None
    angles_deg: Array | None = None

"""Works out which of the Control Utility's 16 columns belongs to which sensor."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

SLOTS = 16


class Sensor(NamedTuple):
    """An active sensor: its slot from 1, its answer to STARTINDEX, and its number of EMG channels."""

    slot: int
    start_index: int
    channels: int

    @property
    def names(self) -> list[str]:
        """`EMG n`, and for the further channels of a Duo, Quattro or Galileo `EMG n.2` and so on."""
        return [f"EMG {self.slot}" + (f".{head}" if head > 1 else "") for head in range(1, self.channels + 1)]


def possible_layouts(sensors: Sequence[Sensor], bases: Sequence[int] = (0, 1)) -> dict[int, dict[str, int]]:
    """Each channel's column for every base of STARTINDEX under which all the sensors fit.

    Args:
        sensors: The active sensors.
        bases: What STARTINDEX may call the first column. Public clients disagree on that.
    """
    layouts = {}
    for base in bases:
        columns = {
            name: sensor.start_index - base + head for sensor in sensors for head, name in enumerate(sensor.names)
        }
        if len(set(columns.values()) & set(range(SLOTS))) == len(columns):
            layouts[base] = columns
    return layouts


def fitting_bases(layouts: Mapping[int, Mapping[str, int]], live_columns: set[int]) -> list[int]:
    """The bases under which every column with a signal has a sensor. Columns with no sensor hold zeros.

    Args:
        layouts: The result of `possible_layouts`.
        live_columns: The columns that have held anything but zeros.
    """
    return [base for base, columns in layouts.items() if live_columns <= set(columns.values())]

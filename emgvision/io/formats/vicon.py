"""The `Devices` block of a Vicon Nexus CSV."""

from emgvision.errors import FileFormatError
from emgvision.io.tables.layout import Column, Head, Layout, carried, is_value, loose_number
from emgvision.io.tables.text import is_number

_BLOCKS = r"(trajectories|model outputs|joints|segments|events|devices)\b"


def devices(head: Head) -> Layout | None:
    """Read a `head` of rows for the rate, the device, the channel and the unit."""
    place = head.find(r"devices$")
    if place is None:
        if head.find(_BLOCKS + "$") is not None and head.find(r"frame$") is not None:
            raise FileFormatError(
                f"{head.path} is a Vicon export that does not begin with Devices. Export the devices too."
            )
        return None
    frame = head.find(r"frame$") or 0
    rate = next((cells[0] for _, cells in head.rows[place:frame] if len(cells) == 1 and is_number(cells[0])), None)
    names = head.cells(frame)
    if rate is None or [name.casefold() for name in names[:2]] != ["frame", "sub frame"]:
        raise FileFormatError(
            f"{head.path}, line {head.rows[place][0] + 2}, should give the rate of the Devices block, above a row of "
            "devices and one that begins Frame, Sub Frame. Export it again from Nexus."
        )
    has_units = not is_value(head.cells(frame + 1, 1)[0])
    units = head.cells(frame + 1, len(names)) if has_units else [""] * len(names)
    owners = carried(head.cells(frame - 1, len(names)))
    columns = []
    for index, (name, unit, device) in enumerate(zip(names, units, owners, strict=False)):
        if index >= 2 and name:
            # A slot may be named for its muscle. A bare number is a spare analogue input.
            is_emg = "emg" in device.casefold() and not name.isdigit()
            columns.append(Column(index, name, unit, loose_number(rate), sensor=device, kind="emg" if is_emg else None))
    return Layout(head.line_after(frame + has_units), columns, width=len(names), end=_BLOCKS)

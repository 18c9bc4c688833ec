"""The text export of Biopac's AcqKnowledge."""

import re

from emgvision.errors import FileFormatError
from emgvision.io.tables.layout import SECONDS, Column, Head, Layout, loose_number
from emgvision.io.tables.text import split_line

_PERIOD = re.compile(r'"?\s*([\d.,e+-]+)\s*(\w+)/sample', re.IGNORECASE)


def text_export(head: Head) -> Layout | None:
    """Read a `head` of the period, the channels' count, names and units, and `CH1…` over the sample counts."""
    at = next((at for at, line in enumerate(head.lines[:12]) if _PERIOD.match(line)), None)
    if at is None:
        return None
    period = _PERIOD.match(head.lines[at])
    place = next((place for place, (_, cells) in enumerate(head.rows) if re.fullmatch(r"(?i)ch\d+", cells[-1])), None)
    assert period is not None
    if place is None or period[2].casefold() not in SECONDS:
        raise FileFormatError(
            f"{head.path} has a Biopac header with no row of channels. Export it again, with its header."
        )
    labels = head.cells(place)
    indices = [index for index, label in enumerate(labels) if re.fullmatch(r"(?i)ch\d+", label)]
    # A name may hold the delimiter, and a unit may be blank, so these are read as whole lines.
    described = [
        head.delimiter.join(split_line(line, head.delimiter)) for line in head.lines[at + 1 : head.rows[place][0]]
    ]
    if len(described) != 1 + 2 * len(indices):
        described = [line for line in described if line]
    if len(described) != 1 + 2 * len(indices):
        raise FileFormatError(f"{head.path} does not give a name and a unit for each channel. Export it again.")
    rate_hz = 1 / (loose_number(period[1]) * SECONDS[period[2].casefold()])
    columns = [
        Column(index, name or labels[index], unit, rate_hz)
        for index, name, unit in zip(indices, described[1::2], described[2::2], strict=True)
    ]
    counts = head.cells(place + 1, len(labels))
    has_counts = all(re.fullmatch(r"\d+(\s*samples)?", counts[index]) for index in indices)
    has_counts &= not counts[0] if indices[0] else int(counts[0].split()[0]) > 10 if has_counts else False
    return Layout(head.line_after(place + has_counts), columns, width=len(labels))

"""BrainFlow's raw file: no header, and the rows of its board's table as columns."""

from emgvision.io.tables.layout import Column, Head, Layout
from emgvision.io.tables.text import is_number

# The electrodes by the number of columns, for OpenBCI's Ganglion, Cyton, and Cyton with Daisy
_BOARDS = {15: 4, 24: 8, 32: 16}
# The same columns come at higher rates over Wi-Fi. The Ganglion's double from 200 Hz, and the Cyton's from 125 Hz.
_RATES_HZ = tuple(lowest * 2**times for lowest in (200.0, 125.0) for times in range(8))
_UNIX_TIME_DIGITS = 10


def raw_table(head: Head) -> Layout | None:
    """The layout of `head`: a counter, the electrodes in microvolts, other sensors, Unix time and a marker."""
    cells = head.cells(0)
    if len(cells) not in _BOARDS or not all(map(is_number, cells)):
        return None
    if len(cells[-2].replace(",", ".").partition(".")[0]) != _UNIX_TIME_DIGITS:
        return None
    count, clock = _BOARDS[len(cells)], len(cells) - 2
    columns = [Column(at, f"channel {at}", "uV", None, clock, "", "emg", True) for at in range(1, count + 1)]
    columns.append(Column(clock + 1, "marker", None, None, clock, "", "other", True))
    return Layout(head.rows[0][0], columns, {clock: 1.0}, width=len(cells), usual_rates_hz=_RATES_HZ)

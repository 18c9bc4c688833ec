"""Makes events of markers, which have no duration."""

import re
from collections.abc import Sequence
from dataclasses import replace

from emgvision.errors import DataError
from emgvision.events import Event

_AFFIX = r"(?i)^({0})([\W_]+|$)|[\W_]+({0})$"
_START, _END = (re.compile(_AFFIX.format(words)) for words in ("start|begin|onset|on", "end|stop|offset|off"))


def until_next(markers: Sequence[Event], end_s: float) -> list[Event]:
    """Let each of the `markers` run to the next, and the last to `end_s`. One named as an end begins nothing."""
    ends_s = [*(marker.onset_s for marker in markers[1:]), end_s]
    return [
        _lasting(marker, stop_s)
        for marker, stop_s in zip(markers, ends_s, strict=False)
        if stop_s > marker.onset_s and not _END.search(marker.motion)
    ]


def paired(markers: Sequence[Event], where: str) -> list[Event]:
    """Pair the `markers` of `where` as starts and ends: by those words where they have them, and else in turn."""
    if not any(_END.search(marker.motion) for marker in markers):
        if len(markers) % 2:
            raise _unpaired(where, f"has {len(markers)} markers, which is an odd number")
        return [_lasting(start, end.onset_s) for start, end in zip(markers[::2], markers[1::2], strict=True)]
    if any(_START.search(marker.motion) for marker in markers):
        markers = [marker for marker in markers if _START.search(marker.motion) or _END.search(marker.motion)]
    events: list[Event] = []
    under_way: dict[str, Event] = {}
    for marker in markers:
        name = _END.sub("", _START.sub("", marker.motion)).casefold()
        if not _END.search(marker.motion):
            if name in under_way:
                raise _unpaired(where, f'has "{marker.motion}" again at {marker.onset_s:g} s, before its end')
            under_way[name] = marker
        elif name in under_way or (not name and len(under_way) == 1):
            events.append(_lasting(under_way.pop(name if name in under_way else next(iter(under_way))), marker.onset_s))
        else:
            raise _unpaired(where, f'has "{marker.motion}" at {marker.onset_s:g} s, with no one start to go with it')
    for marker in under_way.values():
        raise _unpaired(where, f'has "{marker.motion}" at {marker.onset_s:g} s, with no end')
    return sorted(events, key=lambda event: event.onset_s)


def _lasting(marker: Event, end_s: float) -> Event:
    return replace(marker, duration_s=end_s - marker.onset_s, motion=_START.sub("", marker.motion) or marker.motion)


def _unpaired(where: str, problem: str) -> DataError:
    return DataError(f"{where} {problem}. Correct the markers, or give --markers next.")

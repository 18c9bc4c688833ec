"""A decision as a short binary frame of fixed size, for Simulink and small boards. `docs/boards.md` has its layout."""

import struct
import zlib
from collections.abc import Callable

from emgvision.decision import STATES, Decision
from emgvision.errors import SettingsError
from emgvision.live.sinks.base import SinkSettings

SYNC, VERSION, MAX_JOINTS = b"\xe5\x47", 1, 8
OTHER_STOP = 255
_BODY = struct.Struct(f"<2sBBI{MAX_JOINTS}fBBxx")


def frame(decision: Decision) -> bytes:
    """Format a `decision` that has joints."""
    joints_deg = list((decision.joints or {}).values())
    state = STATES.index(decision.state) if decision.state in STATES else OTHER_STOP
    padded = [*joints_deg, *[0.0] * (MAX_JOINTS - len(joints_deg))]
    body = _BODY.pack(SYNC, VERSION, state, decision.seq % 2**32, *padded, len(joints_deg), decision.unknown)
    return body + struct.pack("<I", zlib.crc32(body))


def formatter(address: str, is_binary: bool, settings: SinkSettings) -> Callable[[Decision], bytes]:
    """What formats a decision for the sink at `address`, with these `settings`: a frame if it `is_binary`."""
    if is_binary and not 0 < len(settings.joints) <= MAX_JOINTS:
        raise SettingsError(f"{address} sends joints' positions. Give --joints with 1 to {MAX_JOINTS} joints.")
    return frame if is_binary else Decision.line

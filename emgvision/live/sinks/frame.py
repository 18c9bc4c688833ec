"""Short binary frames of fixed size, for Simulink and small boards. `docs/how-to/boards.md` has their layouts."""

import struct
import zlib
from collections.abc import Callable

from emgvision.decision import STATES, Decision
from emgvision.errors import SettingsError
from emgvision.live.sinks.base import SinkSettings

SYNC, ANSWER_SYNC, MAX_JOINTS = b"\xe5\x47", b"\xe5\x52", 8
OTHER_STOP = 255
_FIRST = struct.Struct(f"<2sBBI{MAX_JOINTS}fBBxx")
_SECOND = struct.Struct(f"<2sBBI{MAX_JOINTS}fBBBxI{MAX_JOINTS}f")
_ANSWER_VERSION, _CRC = 1, struct.Struct("<I")
ANSWER_BYTES = _FIRST.size + _CRC.size


def frame(decision: Decision) -> bytes:
    """Version 1, of a decision that has joints."""
    return _with_crc(_FIRST.pack(SYNC, 1, *_shared_fields(decision)))


def second_frame(decision: Decision) -> bytes:
    """Version 2 adds which joints assist, the start of the stream, and the torques."""
    names, torques_nm = list(decision.joints or {}), decision.torques_nm or {}
    assisting = sum(1 << place for place, name in enumerate(names) if name in torques_nm)
    added = assisting, int(decision.started_s) % 2**32, *_padded([torques_nm.get(name, 0) for name in names])
    return _with_crc(_SECOND.pack(SYNC, 2, *_shared_fields(decision), *added))


def read_answer(candidate: bytes) -> tuple[int, list[float], bool] | None:
    """A listener's `seq`, angles and enable switch, from ANSWER_BYTES that begin with its sync. None if damaged."""
    _, version, switch, seq, *angles_deg, count, _ = _FIRST.unpack_from(candidate)
    is_sound = candidate == _with_crc(candidate[: _FIRST.size]) and version == _ANSWER_VERSION
    return (seq, angles_deg[:count], switch == 1) if is_sound else None


def formatter(address: str, version: int, settings: SinkSettings) -> Callable[[Decision], bytes]:
    """What formats a decision for the sink at `address`: a frame of that `version`, or with 0 a line of JSON."""
    if version and not 0 < len(settings.joints) <= MAX_JOINTS:
        raise SettingsError(f"{address} sends joints' positions. Give --joints with 1 to {MAX_JOINTS} joints.")
    if version > 2 or (version == 1 and any(joint.assists for joint in settings.joints)):
        raise SettingsError(f"{address} asks for a frame that cannot carry these joints. Give binary=2.")
    return (Decision.message, frame, second_frame)[version]


def _shared_fields(decision: Decision) -> tuple[float, ...]:
    joints_deg = list((decision.joints or {}).values())
    state = STATES.index(decision.state) if decision.state in STATES else OTHER_STOP
    return state, decision.seq % 2**32, *_padded(joints_deg), len(joints_deg), decision.unknown


def _padded(values: list[float]) -> list[float]:
    return [*values, *[0.0] * (MAX_JOINTS - len(values))]


def _with_crc(body: bytes) -> bytes:
    return body + _CRC.pack(zlib.crc32(body))

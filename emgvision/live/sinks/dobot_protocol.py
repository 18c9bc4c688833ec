"""The frames of the Dobot Magician's serial protocol."""

import struct
from collections.abc import Sequence

GET_POSE, GET_ALARMS, JOINT_SPEEDS, SPEED_RATIO, MOVE = 10, 20, 80, 83, 84
START, FORCE_STOP, CLEAR, QUEUE_INDEX = 240, 242, 245, 246
READ, WRITE, QUEUED = 0, 1, 3
JOINT_MODE = 4
AXES = 4
POSE = struct.Struct("<8f")  # x, y, z and r, then the four joints
RESET_ALARM = 0x00  # it only says that the arm was reset, and stops nothing
_HEADER = b"\xaa\xaa"
_MAX_KEPT_BYTES = 512  # two of the longest frames


def frame(command: int, control: int, parameters: bytes = b"") -> bytes:
    """Build the frame of a `command` id and its `parameters`. `control` is READ, WRITE or QUEUED."""
    body = bytes([command, control]) + parameters
    return _HEADER + bytes([len(body)]) + body + bytes([-sum(body) % 256])


def command_of(whole_frame: bytes) -> int:
    return whole_frame[len(_HEADER) + 1]


def joint_move(angles_deg: Sequence[float]) -> bytes:
    """Build the frame that queues a move of the four joints to `angles_deg`."""
    return frame(MOVE, QUEUED, struct.pack("<B4f", JOINT_MODE, *angles_deg))


def take_frames(buffer: bytearray) -> list[tuple[int, bytes]]:
    """Remove the whole frames from `buffer`, and give their ids and parameters. Noise is passed over."""
    frames = []
    while (start := buffer.find(_HEADER)) >= 0 and len(buffer) > start + 2:
        length = buffer[start + 2]
        stop, is_header = start + 4 + length, length != _HEADER[0]
        if is_header and len(buffer) < stop:
            del buffer[:start]
            break
        body = bytes(buffer[start + 3 : stop])
        is_valid = is_header and len(body) >= 3 and sum(body) % 256 == 0
        if is_valid:
            frames.append((body[0], body[2:-1]))
        del buffer[: stop if is_valid else start + 1]
    del buffer[:-_MAX_KEPT_BYTES]
    return frames


def alarm_codes(parameters: bytes) -> list[int]:
    """The codes of the alarms that stop the arm. The `parameters` of GET_ALARMS have one bit for each."""
    bits = int.from_bytes(parameters, "little")
    return [code for code in range(bits.bit_length()) if bits >> code & 1 and code != RESET_ALARM]

import ctypes
import shutil
import socket
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision.decision import STATES, Decision
from emgvision.live.advice import _REASONS
from emgvision.live.sinks.frame import frame
from tests.streaming import EXAMPLES, JOINTS, lines


class Frame(ctypes.Structure):
    _fields_ = [
        *(("state", ctypes.c_uint8), ("seq", ctypes.c_uint32), ("joints_deg", ctypes.c_float * 8)),
        *(("joints", ctypes.c_uint8), ("unknown", ctypes.c_bool)),
    ]


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    """The example's parser, from bytes to (state, seq, joints, unknown)."""
    if not shutil.which("gcc") or sys.platform == "win32":
        pytest.skip("this needs GCC")
    folder = tmp_path_factory.mktemp("frame")
    (folder / "p.c").write_text(
        '#include "frame.h"\nbool push(frame_parser *p, uint8_t byte, frame *f) { return frame_push(p, byte, f); }\n'
    )
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", f"-I{EXAMPLES}"]
    subprocess.run(["gcc", *flags, "p.c", "-o", "p.so"], cwd=folder, check=True)
    push = ctypes.CDLL(str(folder / "p.so")).push
    push.restype = ctypes.c_bool

    def parsed(data):
        parser, found = ctypes.create_string_buffer(48), Frame()
        return [
            (found.state, found.seq, found.joints_deg[: found.joints], found.unknown)
            for byte in data
            if push(parser, byte, ctypes.byref(found))
        ]

    return parsed


def test_the_layout_is_that_of_the_manual_and_every_state_has_a_code():
    made = frame(Decision(0, state="dropout", joints={"a": 45.0, "b": -2.0}, seq=258, unknown=True))
    assert made[:44].hex() == "e5470105" + "02010000" + "00003442" + "000000c0" + "00" * 24 + "02010000"
    assert [STATES.index(state) for state in ("nan", "stalled", "sensors_moved", "crashed")] == [6, 7, 11, 17]
    assert set(_REASONS) <= set(STATES)
    assert frame(Decision(0, state="anything else", joints={"a": 0}))[3] == 255


@given(st.lists(st.tuples(st.sampled_from(["sound", "cut", "damaged"]), st.integers(0, 47), st.binary(max_size=9))))
def test_the_parser_passes_over_what_is_cut_or_damaged_and_finds_the_next(parse, fates):
    data, expected = b"", []
    for seq, (fate, at, noise) in enumerate(fates):
        whole = bytearray(frame(Decision(0, joints={"a": seq / 2}, seq=seq)))
        whole[at] ^= 0x10 * (fate == "damaged")
        data += noise + whole[: min(at, 40) if fate == "cut" else None]
        expected += [(0, seq, [seq / 2], False)] * (fate == "sound")
    assert parse(data) == expected


@pytest.mark.slow
def test_stream_sends_frames_of_its_decisions(cli, parse, short, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        flags = ("--weights", "simulated", "--source", short, "--seconds", 1.5, "--to", tmp_path / "out")
        flags += ("--to", f"udp://127.0.0.1:{listener.getsockname()[1]}?binary=1")
        cli("stream", *flags).refuses("--joints")
        assert cli("stream", *flags, "--joints", JOINTS).status == 0
        listener.settimeout(5)
        sent = lines(tmp_path / "out")
        frames = parse(b"".join(listener.recv(100) for _ in sent))
    assert [(STATES[state], seq) for state, seq, _, _ in frames] == [(one["state"], one["seq"]) for one in sent]
    assert frames[-1][2] == pytest.approx(list(sent[-1]["joints"].values()), abs=0.01)

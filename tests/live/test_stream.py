import contextlib
import json
import os
import random
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from emgvision import EmgvisionError, Recording, read
from emgvision.io import ReadOptions
from emgvision.io.numpy_files import write_npz
from emgvision.live import dobot
from emgvision.live.decision import Decision
from emgvision.live.session import Session, Setup
from emgvision.live.sinks import Courier, TcpSink
from emgvision.live.stand_in import StandIn
from emgvision.live.trigno import RateCheck

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
JOINTS = Path(__file__).parents[2] / "docs/examples/joints.toml"


@pytest.fixture(scope="module")
def short(trial, tmp_path_factory):
    """Five seconds, in volts, as a Trigno sends them."""
    emg, path = read(trial).emg(), tmp_path_factory.mktemp("live") / "short.npz"
    write_npz(path, Recording.from_array(emg.read(0, 10_000) / 1000, 2000, emg.names, "V"))
    return path


@contextlib.contextmanager
def serving(recording, kind=StandIn, port=None):
    with contextlib.ExitStack() as stack:
        for _ in range(20):
            with contextlib.suppress(EmgvisionError):
                server = stack.enter_context(kind(recording, port or random.randrange(20_000, 30_000)))
                break
        yield server, f"trigno://127.0.0.1:{server.port}"


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def running(session):
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        yield session
    finally:
        session.request = "quit"
        thread.join()


class Shredder(StandIn):
    """Sends everything at once, in pieces that end anywhere in a row."""

    def _serve_data(self, link, scale):
        data, dice = self._rows.tobytes(), random.Random(0)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            while data:
                size = dice.choice([1, 63, 65, 1000, 9999])
                link.sendall(data[:size])
                data = data[size:]
                time.sleep(0.001)
            self._closed.wait()


@pytest.mark.parametrize("kind", [StandIn, Shredder])
def test_the_stand_in_gives_the_decisions_of_a_replay(engine, short, tmp_path, kind):
    def decisions(source, **more):
        Session(
            engine, Setup(source, [str(tmp_path / "out.jsonl")], paced=False, seconds=4.5, stall_s=30, **more)
        ).run()
        return [line for line in lines(tmp_path / "out.jsonl") if line["t"] < 4.4]

    replayed = decisions(str(short))
    with serving(read(short), kind) as (_, address):
        assert decisions(address, record=tmp_path / "kept.csv") == replayed
    assert any(line["motion"] for line in replayed) and list(replayed[0]) == [
        "t",
        "motion",
        "score",
        "angle_deg",
        "state",
    ]
    kept, sent = read(tmp_path / "kept.csv").emg(), read(short).emg()
    assert (kept.names, kept.rate_hz, kept.unit) == (sent.names, 2000, "V")
    np.testing.assert_allclose(kept.read(0, 9000), sent.read(0, 9000), rtol=1e-6)


def test_a_lost_source_stops_keeps_its_heartbeat_and_comes_back(engine, short, tmp_path):
    with contextlib.ExitStack() as stack:
        with serving(read(short)) as (server, address):
            session = stack.enter_context(
                running(Session(engine, Setup(address, [str(tmp_path / "out")], paced=False, stall_s=30)))
            )
            wait_for(lambda: session.latest.motion)
        wait_for(lambda: (tmp_path / "out").read_text().count("disconnected") > 5)
        with serving(read(short), port=server.port):
            wait_for(lambda: session.latest.state == "ok")
    states = list(dict.fromkeys(line["state"] for line in lines(tmp_path / "out")))
    assert (
        states[:4] == ["starting", "ok", "disconnected", "recovering"]
        and lines(tmp_path / "out")[-1]["state"] == "quit"
    )
    assert not any(line["motion"] for line in lines(tmp_path / "out") if line["state"] != "ok")


def test_a_stalled_source_stops(engine, short):
    with (
        serving(read(short), Shredder) as (_, address),
        running(Session(engine, Setup(address, [], paced=False))) as session,
    ):
        wait_for(lambda: session.latest.state == "stalled" and session.latest.t > 4.9)
        assert session.latest.motion is None


def test_a_crash_ends_with_a_stop(engine, short, tmp_path, monkeypatch):
    monkeypatch.setattr("emgvision.live.voting.Vote.cast", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Session(engine, Setup(str(short), [str(tmp_path / "out")], paced=False)).run()
    assert lines(tmp_path / "out")[-1]["state"] == "crashed"


def test_bad_sources_get_a_clear_error_before_any_command(cli, short, tmp_path):
    def stream(source, *more):
        result = cli(
            "stream", "--weights", "simulated", "--source", source, "--to", tmp_path / "out", "--seconds", 4, *more
        )
        assert not (tmp_path / "out").exists() or not any(line["motion"] for line in lines(tmp_path / "out"))
        return result

    emg = read(short).emg()
    with serving(read(short)) as (server, address):
        stream(f"{address}?data={server.port + 1}").refuses("only zeros", "wrong port")
        stream(address, "--rate", 500).refuses("too slowly")
        stream(address, "--arm").refuses("--channel-map")
    stream(address).refuses("cannot be reached")
    with serving(Recording.from_array(emg.read()[:3], 2000, emg.names[:3], "V")) as (_, address):
        stream(address).refuses("don't match the model", "EMG 1, EMG 2, EMG 3;")
    stream("trigno://").refuses("host or port")
    stream(short, "--arm", "--no-wait").refuses("faster than life")


@pytest.mark.parametrize(("true_hz", "caught_by_s"), [(2000, None), (1111.1, 1.1), (1925.9, 4), (2148.1, 2)])
def test_the_rate_is_checked_against_the_clock(true_hz, caught_by_s):
    check, sent_s = RateCheck(2000), np.arange(1, 900) * 0.0135
    arrived_s = np.maximum.accumulate(sent_s + np.random.default_rng(0).exponential(0.01, len(sent_s)))
    verdicts = [(now, check.mismatch(now, round(sent * true_hz))) for sent, now in zip(sent_s, arrived_s, strict=True)]
    caught = [(now, measured) for now, measured in verdicts if measured]
    assert (
        not caught
        if caught_by_s is None
        else caught[0][0] < caught_by_s and caught[0][1] == pytest.approx(true_hz, rel=0.02)
    )


def test_tcp_and_udp_get_the_decisions(cli, short, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        received = []
        reader = threading.Thread(target=lambda: received.extend(tcp.accept()[0].makefile()))
        reader.start()
        sinks = [f"--to={scheme}://127.0.0.1:{link.getsockname()[1]}" for scheme, link in (("tcp", tcp), ("udp", udp))]
        result = cli(
            "stream",
            "--weights",
            "simulated",
            "--source",
            short,
            "--no-wait",
            "--to",
            "-",
            *sinks,
            "--record",
            tmp_path / "kept.edf",
        )
        reader.join()
        printed = result.out.splitlines(keepends=True)
        assert set(received) <= set(printed) and len(received) > 100 and json.loads(received[-1])["state"] == "ended"
        assert udp.recv(999).decode() in printed
    assert read(tmp_path / "kept.edf").duration_s == 5
    cli("stream", "--weights", "simulated", "--source", short, sinks[0]).refuses("cannot be opened")


def test_a_sink_that_never_reads_holds_nothing_up():
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        courier = Courier(TcpSink(f"tcp://127.0.0.1:{deaf.getsockname()[1]}"))
        for step in range(200_000):  # far more than the system's buffers hold
            courier.post(Decision(step))
        assert len(courier._waiting) <= 256
        courier.close()


def test_dobot_frames_match_the_protocol():
    assert dobot.frame(dobot.FORCE_STOP, dobot.WRITE) == bytes.fromhex("AA AA 02 F2 01 0D")
    move = bytes.fromhex("AA AA 13 54 03 04 00000000 00003442 00003442 00000000 B9")
    assert dobot.joint_move([0, 45, 45, 0]) == move
    assert dobot.take_frames(buffer := bytearray(b"\x01\xaa" + move + move[:-1] + b"\x00" + move[:7])) == [
        (84, move[5:-1])
    ]
    assert buffer == move[:7]


@contextlib.contextmanager
def robot(answers=True):
    """A Dobot on a pseudo-terminal. It gives the frames that it has had."""
    ours, theirs = os.openpty()
    frames, done = [], threading.Event()

    def serve():
        buffer = bytearray()
        while (ready := select.select([ours], [], [], 0.02)[0]) or not done.is_set():
            buffer += os.read(ours, 999) if ready else b""
            for command, parameters in dobot.take_frames(buffer):
                frames.append((command, parameters))
                reply = (
                    struct.pack("<8f", 0, 0, 0, 0, 5, 40, 45, -3) if command == 10 else struct.pack("<Q", len(frames))
                )
                os.write(ours, dobot.frame(command, 0, reply) if answers else b"")

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(theirs), frames
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


@needs_terminals
def test_the_robot_moves_only_when_armed_and_within_its_limits(engine, short, trial, tmp_path):
    with robot() as (port, frames):
        Session(engine, Setup(str(short), [f"dobot://{port}"], joints=JOINTS, paced=False)).run()
    assert not frames
    names = ", ".join(f"{motion} = 1" for motion in engine.card.classes)
    (tmp_path / "j.toml").write_text(
        f"[joints.any]\naxis = 4\nrange_deg = [-5, 10]\nspeed_deg_s = 30\nmotions = {{ {names} }}"
    )
    with (
        robot() as (port, frames),
        running(
            Session(engine, Setup(str(trial), [f"dobot://{port}"], joints=tmp_path / "j.toml", armed=True, stall_s=30))
        ) as session,
    ):
        wait_for(lambda: any(parameters.endswith(struct.pack("<f", 10)) for _, parameters in frames))
        session.emergency = True
        stopped_at = session.latest.t
        wait_for(lambda: session.latest.t > stopped_at + 3)
        assert session.latest.state == "emergency_stop"
    moves = np.array([struct.unpack("<4f", parameters[1:]) for command, parameters in frames if command == 84])
    assert (moves[:, :3] == [5, 40, 45]).all() and -3 < moves[0, 3] < 4 and moves[:, 3].max() == 10
    assert [command for command, _ in frames][-2:] == [242, 245]


@needs_terminals
def test_a_robot_that_does_not_answer_is_never_moved(engine, short):
    with robot(answers=False) as (port, frames), pytest.raises(EmgvisionError, match="does not tell its pose"):
        Session(engine, Setup(str(short), [f"dobot://{port}"], joints=JOINTS, armed=True)).run()
    assert frames == [(10, b"")]


@needs_terminals
def test_a_key_latches_the_stop_and_ctrl_c_ends_with_one(trial):
    (keyboard, terminal), (line, port) = os.openpty(), os.openpty()
    command = [
        sys.executable,
        "-m",
        "emgvision",
        "stream",
        "--weights",
        "simulated",
        "--source",
        trial,
        "--to",
        f"serial://{os.ttyname(port)}",
    ]
    with (
        subprocess.Popen([*command, "--to", "-"], stdin=terminal, stdout=subprocess.PIPE) as process,
        os.fdopen(line, "rb") as serial,
    ):
        assert json.loads(serial.readline())["state"] == "starting"
        os.write(keyboard, b" ")
        wait_for(lambda: json.loads(serial.readline())["state"] == "emergency_stop")
        assert {json.loads(serial.readline())["state"] for _ in range(50)} == {"emergency_stop"}
        process.send_signal(signal.SIGINT)
        last = json.loads(process.communicate()[0].splitlines()[-1])
    assert (process.returncode, last["motion"], last["state"]) == (130, None, "emergency_stop")


@needs_terminals
@pytest.mark.parametrize("sent", ["SIGINT", "SIGTERM"])
def test_an_interruption_gives_its_reason(trial, sent):
    command = [sys.executable, "-m", "emgvision", "stream", "--weights", "simulated", "--source", trial, "--to", "-"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdout.readline()
        process.send_signal(getattr(signal, sent))
        assert json.loads(process.communicate()[0].splitlines()[-1])["state"] == "interrupted"


def test_lab_streaming_layer_on_loopback(engine, short, tmp_path, monkeypatch):
    assert "pylsl" not in sys.modules, "liblsl reads its settings once, and would otherwise search the local network"
    (tmp_path / "lsl_api.cfg").write_text(
        "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\n"
        "MachineAddresses = {127.0.0.1}\nListenAddress = 127.0.0.1\n"
    )
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    import pylsl

    emg, name = read(short).emg(), f"emg-{os.getpid()}"
    info = pylsl.StreamInfo(name, "EMG", 16, 2000, "float32", "test")
    info.set_channel_labels(list(emg.names))
    outlet = pylsl.StreamOutlet(info)
    setup = Setup(f"lsl://{name}", [str(tmp_path / "live")], ReadOptions(unit="V"), paced=False, stall_s=30)
    with running(Session(engine, setup)) as session:
        wait_for(lambda: session.decider)
        outlet.push_chunk(emg.read().T.copy())
        wait_for(lambda: session.latest.t > 4.9)
    Session(engine, Setup(str(short), [str(tmp_path / "replay")], paced=False)).run()
    assert lines(tmp_path / "live")[:200] == lines(tmp_path / "replay")[:200]

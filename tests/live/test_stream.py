import contextlib
import json
import os
import random
import signal
import socket
import struct
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from emgvision import EmgvisionError, Recording, read
from emgvision.control import graph_controller
from emgvision.io import ReadOptions
from emgvision.io.formats.numpy_files import write_npz
from emgvision.live.session import Session, Setup
from emgvision.live.sinks.dobot_stand_in import DobotStandIn
from emgvision.live.sources.trigno_stand_in import StandIn
from tests.streaming import EXAMPLES, JOINTS, lines, needs_terminals, running, serving, timeless, wait_for


class Shredder(StandIn):
    """Sends everything at once, in pieces that end anywhere in a row."""

    def _serve_data(self, rows_of, link, *_):
        data, rng = self._rows.tobytes(), random.Random(0)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            while data:
                size = rng.choice([1, 63, 65, 1000, 9999])
                link.sendall(data[:size])
                data = data[size:]
                time.sleep(0.001)
            self._closed.wait()


@pytest.mark.parametrize("kind", [StandIn, Shredder])
@pytest.mark.slow
def test_the_stand_in_gives_the_decisions_of_a_replay(model, short, tmp_path, kind):
    def decisions(source, **more):
        Session(model, Setup(source, [str(tmp_path / "out.jsonl")], paced=False, seconds=4.5, stall_s=30, **more)).run()
        return [line for line in timeless(lines(tmp_path / "out.jsonl")) if line["t"] < 4.4]

    replayed = decisions(str(short))
    with serving(read(short), kind) as (_, address):
        assert decisions(address, record=tmp_path / "kept.csv") == replayed
    assert any(line["motion"] for line in replayed)
    assert list(replayed[0]) == [
        "t",
        "seq",
        "motion",
        "score",
        "angle_deg",
        "state",
        "motions",
        "unknown",
        "activation",
        "angles_deg",
    ]
    kept, sent = read(tmp_path / "kept.csv").emg(), read(short).emg()
    assert (kept.names, kept.rate_hz, kept.unit) == (sent.names, 2000, "V")
    np.testing.assert_allclose(kept.read(0, 9000), sent.read(0, 9000), rtol=1e-6)


@pytest.mark.slow
def test_a_lost_source_stops_keeps_its_heartbeat_and_comes_back(model, short, tmp_path):
    with contextlib.ExitStack() as stack:
        with serving(read(short)) as (server, address):
            session = stack.enter_context(
                running(Session(model, Setup(address, [str(tmp_path / "out")], paced=False, stall_s=30)))
            )
            wait_for(lambda: session.latest.motion)
        wait_for(lambda: (tmp_path / "out").read_text().count("disconnected") > 5)
        with serving(read(short), port=server.port):
            wait_for(lambda: session.latest.state == "ok")
    states = list(dict.fromkeys(line["state"] for line in lines(tmp_path / "out")))
    assert states[:4] == ["starting", "ok", "disconnected", "recovering"]
    assert lines(tmp_path / "out")[-1]["state"] == "quit"
    assert not any(line["motion"] for line in lines(tmp_path / "out") if line["state"] != "ok")


def test_a_stalled_source_stops(model, short):
    with (
        serving(read(short), Shredder) as (_, address),
        running(Session(model, Setup(address, [], paced=False))) as session,
    ):
        wait_for(lambda: session.latest.state == "stalled" and session.latest.t > 4.9)
        assert session.latest.motion is None


def test_a_crash_ends_with_a_stop(model, short, tmp_path, monkeypatch):
    monkeypatch.setattr("emgvision.control.graph_controller.decision_of", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Session(model, Setup(str(short), [str(tmp_path / "out")], paced=False)).run()
    assert lines(tmp_path / "out")[-1]["state"] == "crashed"


@pytest.mark.slow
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
        started = f', "started_s": {json.loads(received[0])["started_s"]:.3f}}}\n'
        printed = [line.removesuffix("}") + started for line in result.out.splitlines()]
        assert set(received) <= set(printed)
        assert len(received) > 100
        assert json.loads(received[-1])["state"] == "ended"
        assert udp.recv(999).decode() in printed
    assert read(tmp_path / "kept.edf").duration_s == 5
    cli("stream", "--weights", "simulated", "--source", short, sinks[0]).refuses("cannot be opened")


@needs_terminals
@pytest.mark.slow
def test_the_robot_moves_only_when_armed_and_within_its_limits(model, short, trial, tmp_path):
    with DobotStandIn() as robot:
        Session(model, Setup(str(short), [f"dobot://{robot.port}"], joints=JOINTS, paced=False)).run()
    assert not robot.frames
    names = ", ".join(f"{motion} = 1" for motion in model.card.classes)
    (tmp_path / "j.toml").write_text(
        f"[joints.any]\naxis = 4\nrange_deg = [-5, 10]\nspeed_deg_s = 30\nmotions = {{ {names} }}"
    )
    with (
        DobotStandIn([5, 40, 45, -3]) as robot,
        running(
            Session(
                model, Setup(str(trial), [f"dobot://{robot.port}"], joints=tmp_path / "j.toml", armed=True, stall_s=30)
            )
        ) as session,
    ):
        wait_for(lambda: any(parameters.endswith(struct.pack("<f", 10)) for _, parameters in robot.frames))
        session.emergency = True
        stopped_at = session.latest.t
        wait_for(lambda: session.latest.t > stopped_at + 3)
        assert session.latest.state == "emergency_stop"
    moves = np.array([struct.unpack("<4f", parameters[1:]) for command, parameters in robot.frames if command == 84])
    assert (moves[:, :3] == [5, 40, 45]).all()
    assert -3 < moves[0, 3] < 4
    assert moves[:, 3].max() == 10
    assert [command for command, _ in robot.frames][-2:] == [242, 245]


@needs_terminals
@pytest.mark.slow
def test_a_robot_that_does_not_answer_is_never_moved(model, short):
    with DobotStandIn() as robot, pytest.raises(EmgvisionError, match="does not tell its pose"):
        robot.answers = False
        Session(model, Setup(str(short), [f"dobot://{robot.port}"], joints=JOINTS, armed=True)).run()
    assert robot.frames == [(10, b"")]


@needs_terminals
@pytest.mark.parametrize("key", [b" ", b"\x13", b"\x11"], ids=["Space", "Ctrl-S", "Ctrl-Q"])
@pytest.mark.slow
def test_a_key_latches_the_stop_and_ctrl_c_ends_with_one(trial, key):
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
        os.write(keyboard, key)
        wait_for(lambda: json.loads(serial.readline())["state"] == "emergency_stop")
        assert {json.loads(serial.readline())["state"] for _ in range(50)} == {"emergency_stop"}
        process.send_signal(signal.SIGINT)
        last = json.loads(process.communicate()[0].splitlines()[-1])
    assert (process.returncode, last["motion"], last["state"]) == (130, None, "emergency_stop")


@needs_terminals
@pytest.mark.slow
def test_the_key_r_takes_the_rest_anew_and_is_no_emergency_stop(trial):
    keyboard, terminal = os.openpty()
    command = [sys.executable, "-m", "emgvision", "stream", "--weights", "simulated", "--source", trial, "--to", "-"]
    with subprocess.Popen(command, stdin=terminal, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdout.readline()
        os.write(keyboard, b"r")
        wait_for(lambda: json.loads(process.stdout.readline())["state"] == "taking_rest")
        os.write(keyboard, b"q")
        assert json.loads(process.communicate()[0].splitlines()[-1])["state"] == "quit"


@needs_terminals
@pytest.mark.parametrize("sent", ["SIGINT", "SIGTERM", "SIGQUIT"])
@pytest.mark.slow
def test_an_interruption_gives_its_reason(trial, sent):
    command = [sys.executable, "-m", "emgvision", "stream", "--weights", "simulated", "--source", trial, "--to", "-"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdout.readline()
        process.send_signal(getattr(signal, sent))
        assert json.loads(process.communicate()[0].splitlines()[-1])["state"] == "interrupted"


@pytest.mark.slow
def test_lab_streaming_layer_on_loopback(model, short, tmp_path, pylsl):
    emg, name = read(short).emg(), f"emg-{os.getpid()}"
    info = pylsl.StreamInfo(name, "EMG", 16, 2000, "float32", "test")
    info.set_channel_labels(list(emg.names))
    outlet = pylsl.StreamOutlet(info)
    setup = Setup(f"lsl://{name}", [str(tmp_path / "live")], ReadOptions(unit="V"), paced=False, stall_s=30)
    with running(Session(model, setup)) as session:
        wait_for(lambda: session.controller)
        outlet.push_chunk(emg.read().T.copy())
        wait_for(lambda: session.latest.t > 4.9)
    Session(model, Setup(str(short), [str(tmp_path / "replay")], paced=False)).run()
    assert timeless(lines(tmp_path / "live"))[:200] == timeless(lines(tmp_path / "replay"))[:200]


@pytest.mark.slow
def test_decisions_are_counted_and_dated_and_an_earlier_log_is_kept(cli, short, tmp_path):
    flags = ["--weights", "simulated", "--source", short, "--no-wait", "--to", tmp_path / "out.jsonl"]
    began = time.time()
    cli("stream", *flags)
    first = lines(tmp_path / "out.jsonl")
    assert [line["seq"] for line in first] == list(range(len(first)))
    assert began - 0.001 <= first[0]["sent_s"] <= first[-1]["sent_s"] <= time.time() + 0.001
    assert "kept as out.1.jsonl" in cli("stream", *flags, "--seconds", 1).err
    assert lines(tmp_path / "out.1.jsonl") == first


@pytest.mark.slow
def test_a_source_that_falls_behind_late_in_a_stream_stops_it(model, short, tmp_path, monkeypatch):
    monkeypatch.setattr("emgvision.live.clock.RateCheck.SPANS", 5)  # so that "late" comes after a second
    with (
        serving(read(short)) as (server, address),
        running(Session(model, Setup(address, [str(tmp_path / "out")], stall_s=30))) as session,
    ):
        wait_for(lambda: session.latest.t > 2.5)
        server.pace = 0.74
        wait_for(lambda: session.latest.state == "disconnected")
        server.pace = 1
    decisions = lines(tmp_path / "out")
    assert "lagging" in [line["state"] for line in decisions]
    assert not any(line["motion"] for line in decisions if line["state"] == "lagging")


@needs_terminals
@pytest.mark.slow
def test_a_listener_that_stops_reading_is_lost_until_it_acknowledges_again(model, trial):
    program = [sys.executable, EXAMPLES / "listener.py", "0"]
    with subprocess.Popen(program, stdout=subprocess.PIPE, text=True) as listener:
        try:
            address = f"tcp://127.0.0.1:{listener.stdout.readline().split()[-1]}?ack=1"
            with running(Session(model, Setup(str(trial), [address], stall_s=30))) as session:
                wait_for(lambda: listener.stdout.readline().strip() in model.card.classes)
                listener.send_signal(signal.SIGSTOP)
                wait_for(lambda: session.latest.state == "sink_lost")
                lost_at, states = session.latest.t, set()
                wait_for(lambda: states.add(session.latest.state) or session.latest.t > lost_at + 2)
                assert states == {"sink_lost"}  # though the system accepts new connections for it
                session.emergency = True
                listener.send_signal(signal.SIGCONT)
                obeyed = []
                wait_for(lambda: obeyed.append(listener.stdout.readline().strip()) or "emergency" in obeyed[-1])
        finally:
            listener.kill()
    assert all(command.startswith("stop") for command in obeyed[-3:])
    assert not set(obeyed[obeyed.index("stop: old decision") :]) & set(model.card.classes)


def test_decisions_go_out_as_an_lsl_stream(model, pylsl):
    name = f"decisions-{os.getpid()}"
    with running(Session(model, Setup("simulated", [f"lsl://{name}"]))):
        (info,) = pylsl.resolve_byprop("name", name, timeout=30)
        inlet = pylsl.StreamInlet(info)
        first, second = (json.loads(inlet.pull_sample(30)[0][0]) for _ in range(2))
        inlet.close_stream()
    assert second["seq"] == first["seq"] + 1
    assert "motions" in first


def test_a_console_that_blocks_does_not_hold_up_the_loop(cli, short, tmp_path, monkeypatch):
    """The stream logs a stop that lasts, and the console takes nothing until the stream has ended."""
    emg, out, said = read(short).emg(), tmp_path / "out", []
    write_npz(
        tmp_path / "dead.npz", Recording.from_array(emg.read() * (np.arange(16) > 0)[:, None], 2000, emg.names, "V")
    )

    def blocked(message):
        if "Stopped" in message:
            wait_for(lambda: "ended" in out.read_text())
            said.append(message)

    monkeypatch.setattr("emgvision.cli.output.note", blocked)
    assert (
        cli("stream", "--weights", "simulated", "--source", tmp_path / "dead.npz", "--no-wait", "--to", out).status == 0
    )
    assert "sends zeros" in said[0]


def test_samples_that_come_while_a_sink_is_lost_give_only_stops(model, short, monkeypatch):
    monkeypatch.setattr("emgvision.live.outlet.Outlet.fault", lambda _: "sink_lost")
    summary = Session(model, Setup(str(short), [], paced=False)).run()
    assert summary["seconds"] > 4
    assert set(summary["states"]) == {"sink_lost", "ended"}


def test_sensors_of_other_names_are_taken_in_order_unless_a_robot_is_to_move(cli, short, tmp_path):
    emg = read(short).emg()
    renamed = Recording.from_array(emg.read(), emg.rate_hz, [f"EMG {n}" for n in range(1, 17)], emg.unit)
    stream = ("stream", "--weights", "simulated", "--to", tmp_path / "out", "--seconds", 0.2, "--source")
    with serving(renamed) as (_, address):
        assert "in order" in cli(*stream, address).err
    with serving(renamed) as (_, address):
        cli(*stream, address, "--arm", "--allow-unchecked").refuses("--channel-map")


@pytest.mark.slow
def test_a_command_that_has_grown_old_in_the_loop_goes_out_as_a_stop(cli, short, tmp_path, monkeypatch):
    decision_of, late_t = graph_controller.decision_of, []

    def overloaded(*arguments):
        if (decision := decision_of(*arguments)).state == "ok" and not late_t:
            late_t.append(round(decision.t, 4))
            time.sleep(0.4)
        return decision

    monkeypatch.setattr(graph_controller, "decision_of", overloaded)
    monkeypatch.setattr("emgvision.live.session.MAX_BACKLOG_S", 99)  # so that it is not skipped
    cli("stream", "--weights", "simulated", "--source", short, "--stall-ms", 1000, "--to", tmp_path / "out")
    late = next(line for line in lines(tmp_path / "out") if line["t"] == late_t[0])
    assert (late["state"], late["motion"]) == ("lagging", None)

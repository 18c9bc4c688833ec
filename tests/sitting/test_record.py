import json
import math
import signal
import subprocess
import sys

import numpy as np
import pytest

from emgvision import EmgvisionError, read
from emgvision.data.labels.labelled import with_labels
from emgvision.events import METHOD_MOTIONS
from emgvision.io import ReadOptions
from emgvision.io.events_table import read_events
from emgvision.joints import Joint
from emgvision.live.sources import wearer
from emgvision.sitting.cues import Plan
from emgvision.sitting.monitor import Monitor
from emgvision.sitting.sitting import Sitting
from emgvision.sitting.targets import TargetTest
from tests.streaming import needs_terminals, serving, wait_for

RECORD = ("record", "--source", "simulated", "--no-wait", "--json", "--out")


def until(sitting, condition):
    while not condition():
        sitting.step()


@pytest.mark.slow
def test_cues_become_labels_at_the_muscles_edges_and_nothing_is_overwritten(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(wearer, "SLIP_SHARE", 0.3)
    result = cli(
        *RECORD, tmp_path, "--motions", "pronation,elbow_flexion", "--repetitions", 1, "--efforts", "--pairs"
    ).json
    (item,) = with_labels([tmp_path / "sub-simulated_run-01_emg.csv"], ReadOptions())
    cues = json.loads((tmp_path / "sub-simulated_run-01_cues.json").read_text())["cues"]
    answered = [(cue, motion) for cue in cues if cue["outcome"] == "answered" for motion in cue["motions"]]
    assert result["simulated"]
    assert item.read().simulated
    assert result["no_response"] == len(cues) - 5 > 0
    assert [event.motion for event in item.events] == [motion for _, motion in answered]
    assert len(answered) == 6
    for event, (cue, _) in zip(item.events, answered, strict=True):
        assert 0.1 < event.onset_s - cue["start_s"] < 0.5
        assert 0.1 < event.end_s - cue["end_s"] < 0.7
    angles = {
        cue["effort"]: e.angle_deg
        for e, (cue, _) in zip(item.events, answered, strict=True)
        if cue["motions"] == ["pronation"]
    }
    assert 20 < angles["light"] < angles["strong"] <= 75
    before = item.path.read_bytes()
    again = cli(*RECORD, tmp_path, "--seconds", 1.5).json
    assert read(again["recording"]).duration_s == 1.5
    assert again["events_table"] is None
    assert item.path.read_bytes() == before


def test_an_angle_may_name_its_motion_as_the_page_spells_it(cli, tmp_path):
    flags = ("--motions", "elbow_flexion", "--repetitions", 1, "--angles", "Elbow flexion=45")
    cli(*RECORD, tmp_path, *flags)
    assert json.loads(next(tmp_path.glob("*_cues.json")).read_text())["cues"][0]["angle_deg"] == 45


def test_the_order_is_shuffled_and_every_round_has_every_motion():
    cues = [cue.motions[0] for cue in Plan(METHOD_MOTIONS, 3).cues(np.random.default_rng(0))]
    rounds = {tuple(cues[at : at + 6]) for at in (0, 6, 12)}
    assert len(rounds) == 3
    assert all(set(one) == set(METHOD_MOTIONS) for one in rounds)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--motions", "=cmd()"), "cannot be the name"),
        (("--motions", "grip,Grip"), "each once"),
        (("--motions", "grip", "--person", "../x"), "letters and digits"),
        (("--motions", "grip", "--emg", "calf"), "no such EMG"),
        ((), "never end"),
    ],
)
def test_bad_wishes_are_refused_and_write_nothing(cli, tmp_path, flags, message):
    cli(*RECORD, tmp_path, *flags).refuses(message)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("cut", ["a long pause", "a short pause", "a redo"])
@pytest.mark.slow
def test_a_cue_that_is_paused_or_redone_leaves_no_unlabelled_motion(tmp_path, monkeypatch, cut):
    monkeypatch.setattr(wearer, "SLIP_SHARE", 0)
    with Sitting("simulated", ReadOptions(), tmp_path, paced=False) as sitting:
        cued = sitting.begin(Plan(["pronation", "supination"], 1), "anna", {5: "index", 6: "supinator"})
        until(sitting, lambda: cued.turn and cued.now_s > cued.turn.start_s + 1)
        cued.redo() if cut == "a redo" else cued.pause()
        for _ in range(20 * (cut == "a long pause")):
            sitting.step()
        cued.is_paused = False
        until(sitting, lambda: cued.turns)
        cued.redo()
        until(sitting, lambda: not sitting.is_recording)
    recording, events = read(cued.path), read_events(tmp_path / "sub-anna_run-01_events.tsv")
    assert recording.emg().names == ("index", "supinator")
    assert len(events) == 2
    levels = recording.emg().read()[:, : len(recording.emg()) // 200 * 200].reshape(2, -1, 200).std(axis=2).max(axis=0)
    loud_s = np.flatnonzero(levels > 4 * np.percentile(levels, 10)) / 10
    assert all(any(e.onset_s - 0.2 < time_s < e.end_s + 0.1 for e in events) for time_s in loud_s)
    assert len(loud_s) > 50


@pytest.mark.slow
def test_a_lost_source_leaves_a_gap_and_its_cue_comes_again(short, tmp_path):
    with serving(read(short)) as (server, address), Sitting(address, ReadOptions(), tmp_path) as sitting:
        cued = sitting.begin(Plan(["grip"], 1), None)
        until(sitting, lambda: cued.now_s > 1)
        first = cued.turn
        server.__exit__(None, None, None)
        until(sitting, lambda: sitting.fault == "disconnected")
        lost_s = cued.now_s
        with serving(read(short), port=server.port):
            until(sitting, lambda: cued.now_s > lost_s + 0.1 and cued.turn)
            assert cued.turn is not first
            assert cued.turn.cue == first.cue
            until(sitting, lambda: cued.now_s > cued.turn.start_s - 1)
    missing = np.flatnonzero(np.isnan(read(cued.path).emg().read()[0])) / 2000
    assert missing[0] == pytest.approx(lost_s, abs=0.01)
    assert missing[-1] - missing[0] > 0.4


@needs_terminals
@pytest.mark.parametrize("ending", ["a kill", "a full disk"])
@pytest.mark.slow
def test_the_files_open_after(tmp_path, ending):
    import resource

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (5_000_000,) * 2)

    command = [sys.executable, "-B", "-m", "emgvision", *RECORD, tmp_path, "--motions", "grip", "--repetitions", "50"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=limit if ending == "a full disk" else None
    ) as process:
        if ending == "a kill":
            wait_for(lambda: any(path.stat().st_size > 5e6 for path in tmp_path.glob("*.csv")))
            process.kill()
        said = process.communicate()[1]
    assert process.returncode
    assert "Traceback" not in said
    with next(tmp_path.glob("*.csv")).open("a") as file:
        file.write("99.0,0.0")  # the system may have written only part of a row
    (item,) = with_labels(list(tmp_path.glob("*.csv")), ReadOptions())
    assert item.read().duration_s > 8
    assert item.events[0].motion == "grip"


def test_each_fault_of_a_sensor_gets_its_verdict():
    samples = np.random.default_rng(0).normal(0, 0.01, (6, 8000))
    samples[0, 5000:6000] *= 10
    samples[2] = 0
    samples[3, 7000:7100] = 0
    samples[4] = samples[4].clip(-0.015, 0.015)
    samples[5] += 0.05 * np.sin(2 * np.pi * 60 * np.arange(8000) / 2000)
    monitor = Monitor("abcdef", 2000, "mV", coarse=False)
    for chunk in np.array_split(samples, 57, axis=1):
        monitor.push(chunk)
    assert [one["verdict"] for one in monitor.verdicts()] == [
        "good",
        "weak",
        "flat",
        "dropouts",
        "clipping",
        "mains hum",
    ]
    assert len(monitor.traces(390)["bins"]) == 10


def test_the_target_test_gives_the_figures_of_a_hand_calculation():
    joints = [Joint("elbow", -90, 90, 0, 50, {"up": 1})]
    test, now_s = TargetTest(joints, 1, np.random.default_rng(0), count=2), 0.0
    while not test.trial:
        test.watch(now_s := now_s + 0.01, {"elbow": 0})
    target = test.trial.target_deg["elbow"]
    distance = abs(target)
    # At 20 degrees a second: 10 past the target, and back onto it. The second target is never tried for.
    for seconds in np.arange(0.01, 40, 0.01):
        reached = np.interp(seconds, [0, distance / 20 + 0.5, distance / 20 + 1], [0, distance + 10, distance])
        test.watch(now_s + seconds, {"elbow": math.copysign(reached, target)})
    results, time_s = test.results(), distance / 20 + 0.75
    assert test.is_done
    assert (results["completion_rate"], results["overshoots"]) == (0.5, 0.5)
    figures = [results[key] for key in ("time_s", "path_efficiency", "throughput_bits_s")]
    assert figures == pytest.approx(
        [time_s, distance / (distance + 20), math.log2(distance / 10 + 1) / time_s], abs=0.02
    )
    with pytest.raises(EmgvisionError, match="needs 2 joint"):
        TargetTest(joints, 2, np.random.default_rng(0))

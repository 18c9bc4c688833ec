import json
import os
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import torch

import emgvision
from emgvision import Recording, read
from emgvision.data import disk_array
from emgvision.data.folders import events_path, report_sources, training_sources
from emgvision.data.public import store
from emgvision.events import METHOD_MOTIONS
from emgvision.io.events_table import read_events
from emgvision.io.formats.edf import write_edf
from emgvision.model.model import open_model
from emgvision.recording import Channel
from emgvision.training.anchors import fit_anchors
from emgvision.training.angles import curve
from emgvision.training.channels import reduction
from emgvision.training.data.prepare import fingerprint
from emgvision.training.decider import loop as decider_loop
from emgvision.training.device import try_step
from emgvision.training.loop import Trainer
from emgvision.training.networks.checkpoints import load_checkpoint
from emgvision.training.run_folder import RUN_FILES
from emgvision.training.schedule import Schedule, level_after, plateau_factor
from tests.people import made, saved

FOUR = "EMG biceps,EMG triceps,EMG PT,EMG FCR"
COMMAND = [sys.executable, "-m", "emgvision", "train"]


def weights_of(run):
    return load_checkpoint(run / "last.pt").weights


@pytest.mark.slow
def test_it_learns_real_wrist_motions_and_never_opens_test(cli, real, tmp_path):
    shutil.copytree(real / "wrist-angle/train", tmp_path / "data/train")
    (tmp_path / "data/test").mkdir()
    (tmp_path / "data/test/trap_emg.edf").write_text("not a recording")
    (tmp_path / "data/test/trap_events.tsv").write_text("not a table")
    metrics = emgvision.train(tmp_path / "data", tmp_path / "run", epochs=4)
    assert all((tmp_path / "run" / name).exists() for name in RUN_FILES)
    assert metrics["validation"]
    assert {row["phase"] for row in metrics["history"]} == {"detector"}
    assert open_model(tmp_path / "run").card.encoding.channels == ("EMG PT", "EMG SUP", "EMG FCR", "EMG ECU")
    tested = cli("evaluate", "--weights", tmp_path / "run", "--data", real / "wrist-angle", "--json").json
    assert tested["event_f1"] > 0.85
    assert tested["map50"] > 0.7
    assert load_checkpoint(tmp_path / "run").card.angles.curve
    assert tested["tracking"]["r2"] > 0.7


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_weights(cli, simulated, tmp_path):
    flags = ["--data", simulated, "--channels", FOUR, "--epochs", "3", "--seed", "5", "--from-scratch"]
    with subprocess.Popen([*COMMAND, *flags, "--out", tmp_path / "killed"], stderr=subprocess.DEVNULL) as process:
        while not (tmp_path / "killed/best.pt").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert not (tmp_path / "killed/model.onnx").exists()
    settings = json.loads((path := tmp_path / "killed/settings.json").read_text())
    del settings["from_scratch"]  # as an earlier release wrote it
    path.write_text(json.dumps(settings))
    cli("train", "--out", tmp_path / "killed", "--resume", "--seed", "6").refuses("started with seed = 5")
    assert cli("train", "--out", tmp_path / "killed", "--resume").status == 0
    assert cli("train", *flags, "--out", tmp_path / "whole").status == 0
    torch.testing.assert_close(weights_of(tmp_path / "killed"), weights_of(tmp_path / "whole"), equal_nan=True)

    before = {name: (tmp_path / "whole" / name).read_bytes() for name in RUN_FILES}
    cli("train", *flags, "--out", tmp_path / "whole").refuses("already holds a run", "--resume")
    assert before == {name: (tmp_path / "whole" / name).read_bytes() for name in RUN_FILES}


@pytest.mark.skipif(sys.platform != "linux", reason="it names Linux's loopback device")
@pytest.mark.slow
def test_two_processes_train_and_resume_together(simulated, tmp_path):
    def start(*flags):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        launcher = [
            sys.executable,
            "-m",
            "torch.distributed.run",
            "--nproc-per-node=2",
            "--master-addr=127.0.0.1",
            f"--master-port={port}",
        ]
        command = [*launcher, *COMMAND[1:], "--out", tmp_path, *flags]
        return subprocess.Popen(
            command, env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"}, stdout=subprocess.PIPE, text=True
        )

    with start("--data", simulated, "--channels", FOUR, "--epochs", "3") as first:
        while not (tmp_path / "last.pt").exists() and first.poll() is None:
            time.sleep(0.01)
        first.terminate()
    stopped_at = load_checkpoint(tmp_path / "last.pt").training["position"]["step"]
    assert not (tmp_path / "model.onnx").exists()
    with start("--resume", "--json") as second:
        history = json.loads(second.communicate(timeout=300)[0])["history"]
    assert second.returncode == 0
    assert load_checkpoint(tmp_path / "last.pt").training["position"]["step"] > stopped_at > 0
    assert history[-1]["box"] < history[1]["box"]


@pytest.mark.slow
def test_tuning_starts_from_the_weights_and_keeps_known_motions(cli, data, tmp_path, monkeypatch):
    monkeypatch.setattr(disk_array, "MEMORY_BYTES", 1000)  # and the traces live on the disk
    for table in data.rglob("*.tsv"):
        table.write_text(table.read_text().replace("wrist_flexion", "zigzag"))
    result = cli(
        "train", "--data", data, "--out", tmp_path / "run", "--weights", "simulated", "--epochs", 1, "--json"
    ).json
    assert all(row["f1"] > 0.6 for motion, row in result["by_motion"].items() if motion != "zigzag")
    assert {row["phase"] for row in result["history"]} == {"detector"}
    assert list(open_model(tmp_path / "run").card.people) == ["sub-sim01"]


@pytest.mark.slow
def test_minutes_set_the_length_and_a_rare_motion_is_named(cli, data, tmp_path):
    for table in data.glob("train/*.tsv"):
        table.write_text(table.read_text().replace("pronation", f"rare {table.stem[-8]}", 1))
    result = cli(
        "train",
        "--data",
        data,
        "--out",
        tmp_path / "run",
        "--minutes",
        0.01,
        "--encoding",
        "waveform",
        "--channels",
        FOUR,
    )
    assert result.status == 0
    assert '"rare 1" has only 1 example' in result.err
    assert load_checkpoint(tmp_path / "run/last.pt").training["position"]["step"] == 2
    assert "event F1 of only" in emgvision.Controller(tmp_path / "run", rate_hz=2000).verdict.problems[0]
    cli("export", "--weights", tmp_path / "run", "--input", "signal", "--out", tmp_path / "signal.onnx").refuses(
        "detects nothing", "could not be checked"
    )


@pytest.mark.slow
def test_a_waveform_model_exports_its_signal_graph(cli, simulated, tmp_path):
    metrics = emgvision.train(simulated, tmp_path / "run", encoding="waveform", channels=FOUR, epochs=6)
    assert {row["phase"] for row in metrics["history"]} == {"pretraining", "detector"}  # no shipped start fits it
    flags = ["--weights", tmp_path / "run", "--input", "signal", "--out", tmp_path / "signal.onnx", "--json"]
    assert cli("export", *flags).json["checked_on"] == "recordings"


@pytest.mark.parametrize("step_s", [0.5, 3])
@pytest.mark.slow
def test_minutes_bound_a_run_on_a_fake_clock(simulated, tmp_path, takes, step_s):
    """Only training steps take time on this clock. The run must use most of its minute, and leave some to finish."""
    takes(Trainer, "_step", step_s)
    takes(decider_loop, "episode_loss", 0.1)
    takes(curve, "curve_loss", 0.2)
    assert 50 < emgvision.train(simulated, tmp_path / "run", channels=FOUR, minutes=1)["train_s"] < 60


@pytest.mark.slow
def test_the_angle_beats_guessing_the_mean_where_effort_sets_it(cli, simulated, tmp_path):
    emgvision.train(simulated, tmp_path / "run", epochs=4, validation=False)
    tested = cli("evaluate", "--weights", tmp_path / "run", "--data", simulated, "--json").json
    assert tested["recall"] > 0.9
    assert tested["angle_mae_deg"] < 0.7 * tested["angle_mae_mean_guess_deg"]


def test_a_test_folder_at_any_depth_is_for_reports_only(simulated, tmp_path):
    for sitting in ("s1", "s2"):
        shutil.copytree(simulated, tmp_path / sitting)
    (tmp_path / "s2/train").rename(tmp_path / "s2/val")
    (tmp_path / "s1/test").rename(tmp_path / "s1/train/Test")
    parts = [*training_sources(tmp_path), report_sources(tmp_path)[0]]
    folders = [{file.parent.relative_to(tmp_path).as_posix() for file in part} for part in parts]
    assert folders == [{"s1/train"}, {"s2/val"}, {"s1/train/Test", "s2/test"}]


def replace_in_table(old, new):
    def spoil(data):
        table = data / "train/sub-sim01_run-02_events.tsv"
        table.write_text(table.read_text().replace(old, new, 1))

    return spoil


EDF = "train/sub-sim01_run-02_emg.edf"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: [path.unlink() for path in data.glob("train/*.edf")], "holds no recordings"),
        (lambda data: [path.unlink() for path in data.glob("train/*.tsv")], "No events were found"),
        (
            lambda data: [path.write_text("onset\tduration\ttrial_type\n") for path in data.glob("train/*.tsv")],
            "hold no events",
        ),
        (
            replace_in_table("\n", "\n900\t1\tpronation\t5\n"),
            "run-02_events.tsv has pronation from 900 to 901 s, outside",
        ),
        (replace_in_table("\n", "\n9\t-1\tpronation\t5\n"), "run-02_events.tsv, line 2, has a duration of -1"),
        (lambda data: write_edf(data / EDF, read(data / EDF).channels[1:]), "channels differ"),
        (lambda data: (data / EDF).write_bytes((data / EDF).read_bytes()[:-999]), "run-02_emg.edf is cut short"),
    ],
)
@pytest.mark.slow
def test_bad_data_are_refused_before_anything_is_written(cli, data, tmp_path, spoil, message):
    spoil(data)
    cli("train", "--data", data, "--out", tmp_path / "run").refuses(message)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--preset", "huge"], "fast"),
        (["--minutes", "1", "--epochs", "1"], "one of them"),
        (["--weights", "simulated", "--from-scratch"], "one of them"),
        (["--device", "tpu"], "cuda, mps"),
        (["--minutes", "nan"], "above zero"),
        (["--channels", "wrist angle"], 'no EMG channel "wrist angle"'),
        (["--weights", "simulated", "--preset", "paper"], "is a fast model"),
        (["--weights", "nothing"], "forearm, simulated"),
    ],
)
def test_bad_settings_are_refused(cli, simulated, tmp_path, flags, message):
    cli("train", "--data", simulated, "--out", tmp_path / "run", *flags).refuses(message)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_a_checkpoint_runs_no_code_and_a_damaged_one_is_refused(cli, simulated, tmp_path):
    torch.save({"format_version": 1, "emgvision": Trap(tmp_path / "sprung")}, tmp_path / "trap.pt")
    flipped = bytearray(load_checkpoint("simulated").path.read_bytes())
    flipped[len(flipped) // 2] ^= 255
    (tmp_path / "flipped.pt").write_bytes(flipped)
    for name in ("trap.pt", "flipped.pt"):
        cli("train", "--data", simulated, "--out", tmp_path / "run", "--weights", tmp_path / name).refuses(
            name, "damaged"
        )
    assert not (tmp_path / "sprung").exists()


@pytest.mark.slow
def test_channel_reduction_drops_noise_a_copy_and_a_flat_one(cli, data, tmp_path, monkeypatch):
    monkeypatch.setattr(reduction, "STEPS", 130)
    muscles = [*FOUR.split(","), "EMG ECR"]
    for seed, path in enumerate(data.glob("train/*.edf")):
        own = read(path).emg_channels(muscles)
        noise = np.random.default_rng(seed).normal(0, 0.1, len(own[0].samples))
        added = {"EMG noise": noise, "EMG flat": 0 * noise, "EMG copy": own[0].samples}
        write_edf(path, [*own, *(Channel(name, "emg", 2000, "mV", values) for name, values in added.items())])
    result = cli("channels", "--data", data, "--out", tmp_path / "out", "--json").json
    assert len(result["keep"]) >= 3
    assert set(result["keep"]) <= set(muscles)
    assert list(result["weights"]) == result["keep"]
    assert sum(result["weights"].values()) == pytest.approx(1)
    assert result["subsets"][0]["accuracy"] < 0.9 < result["subsets"][-1]["accuracy"]
    assert cli("train", "--data", data, "--out", tmp_path / "run", "--channels", "auto", "--minutes", 0.1).status == 0
    assert set(open_model(tmp_path / "run").card.encoding.channels) <= set(muscles)


@pytest.mark.parametrize(
    ("fitnesses", "epochs"),
    [
        ([0.5, 0.8, 0.8, 0.804, 0.7], None),
        ([0.5, 0.8, 0.8, 0.804, 0.7, 0.8, 0.9], 6),
        ([0.5, 0.8, 0.803, 0.806, 0.8, 0.8, 0.8], None),  # small gains add up
        ([*np.linspace(0, 0.9, 12), *[0.9] * 9], 18),  # a third of 18 epochs
    ],
)
def test_validation_is_level_after_four_epochs_or_a_third_of_all_without_a_gain(fitnesses, epochs):
    assert level_after(fitnesses) == epochs


def test_a_schedule_that_is_cut_short_is_passed_through_evenly():
    schedule, reached = Schedule(100, progress=0.2), []
    for steps_left in (3, 2, 1, 0):
        schedule.advance(0, steps_left)
        reached.append(schedule.progress)
    assert reached == pytest.approx([0.4, 0.6, 0.8, 1])


@pytest.mark.slow
def test_with_no_length_a_run_ends_soon_after_validation_is_level_and_a_bad_gpu_gives_way(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("emgvision.training.loop.fitness_of", lambda metrics, progress: progress)
    monkeypatch.setattr("emgvision.training.run._DECIDER_SHARE", 0.001)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    for seed, name in enumerate(["train/a", "val/b"]):
        recording, events = made(METHOD_MOTIONS[:2] * 3, seed)
        emg = recording.emg(["EMG FCR", "EMG ECR"])
        store(tmp_path / "data" / name, Recording.from_array(emg.read(), 2000, emg.names, "mV"), events)
    result = cli("train", "--data", tmp_path / "data", "--out", tmp_path / "run", "--json")
    assert result.json["history"][-1]["images"] == 32 * 20 * 7  # level after 5 epochs of 20 steps, and 40 % more
    assert result.json["event_f1"] == 1
    assert ("failed on mps" in result.err) == (sys.platform != "darwin")


def test_the_trial_step_passes_where_training_works():
    try_step(torch.device("cpu"))


def test_anchors_find_the_sizes_of_the_boxes():
    sizes = np.array([[5, 40], [20, 300], [60, 60], [100, 200], [250, 90], [440, 350]])
    np.testing.assert_allclose(fit_anchors(np.hstack([0 * sizes, sizes]).repeat(10, axis=0)), sizes, rtol=1e-5)


def test_the_pretraining_rate_halves_after_three_epochs_without_gain():
    assert [plateau_factor([3, 2, 2.1, 2.2, 2, 1, 1, 1, 1][:epochs]) for epochs in (4, 5, 8, 9)] == [1, 0.5, 0.5, 0.25]


@pytest.mark.slow
def test_channel_reduction_drops_noise_that_is_louder_in_some_recordings(cli, tmp_path, monkeypatch):
    """Each recording holds one motion, so the noise's level alone would tell them all apart."""
    monkeypatch.setattr(reduction, "STEPS", 60)
    muscles = ["EMG biceps", "EMG triceps", "EMG FCR", "EMG ECR"]
    for seed, motion in enumerate(["wrist_flexion", "wrist_extension", "elbow_flexion", "elbow_extension"]):
        recording, events = made([motion] * 5, seed)
        samples = recording.emg(muscles).read()
        noise = np.random.default_rng(seed).normal(0, 0.01 * 3**seed, samples.shape[1])
        store(
            tmp_path / f"data/{seed}",
            Recording.from_array([*samples, noise], 2000, [*muscles, "EMG noise"], "mV"),
            events,
        )
    result = cli("channels", "--data", tmp_path / "data", "--out", tmp_path / "out", "--json").json
    assert result["ranking"][-1] == "EMG noise"
    assert "EMG noise" not in result["keep"]


@pytest.mark.slow
def test_a_stopped_run_of_version_2_keeps_its_split_and_gets_a_decider(cli, tmp_path):
    """Of two recordings, that release held one out, and today's holds out none."""
    data, run = tmp_path / "data", tmp_path / "run"
    paths = [saved(data / name, METHOD_MOTIONS[:2] * 5, seed) for seed, name in enumerate("ab")]
    emgvision.train(data, run, channels="EMG FCR,EMG ECR", epochs=4)
    stored = torch.load(run / "last.pt")
    del stored["training"]["position"]["split_version"]
    stored["training"]["optimiser"] = stored["training"].pop("optimisers")[0]
    stored["training"]["position"]["progress"] = 0.99
    stored["training"]["fingerprint"] = fingerprint(
        [(path, tuple(read_events(events_path(path)))) for path in paths[::-1]]
    )
    torch.save(stored | {"format_version": 2}, run / "last.pt")
    metrics = cli("train", "--out", run, "--resume", "--json").json
    assert metrics["validation"] == ["a_emg.edf"]
    assert metrics["live"]["followed"] == 1

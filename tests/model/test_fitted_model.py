"""A fitted model: `calibrate` with no --weights, through the public commands."""

import itertools
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import emgvision
from emgvision import Controller, Detector, EmgvisionError, Event, Recording, read
from emgvision.data.folders import events_path
from emgvision.data.public import store
from emgvision.events import METHOD_MOTIONS
from emgvision.io.events_table import read_events
from emgvision.model.files import card_json
from emgvision.model.model import open_model
from emgvision.studies.evaluation.commands import command_metrics, commands_of
from emgvision.studies.evaluation.replay import replay
from tests.people import BODY, SIX, f1, made, of_sensors, saved
from tests.streaming import EXAMPLES, WITHOUT_THE_EXTRA, lines


def live(model, recording, **more):
    emg = recording.emg()
    return Controller(model, rate_hz=emg.rate_hz, **more).push(emg.read())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Six sensors and the method's six motions, which no shipped model has."""
    folder = tmp_path_factory.mktemp("fitted")
    store(folder / "calibration/a", *of_sensors(METHOD_MOTIONS * 3, 0))
    store(folder / "test/b", *of_sensors(METHOD_MOTIONS, 1))
    assert emgvision.calibrate(folder, folder / "model.onnx").is_good
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return folder / "model.onnx"


@pytest.mark.slow
def test_it_works_in_every_command(cli, folder, model, tmp_path):
    trial, truth = folder / "test/b_emg.edf", read_events(folder / "test/b_events.tsv")
    assert (
        cli("detect", "--weights", model, "--source", trial, "--out", tmp_path, "--ranges", "pronation=80").status == 0
    )
    found = read_events(tmp_path / "b_events.tsv")
    assert f1(truth, found) == 1
    assert [20 < event.angle_deg <= 80 for event in found if event.angle_deg] == [True]
    assert (tmp_path / "b_boxes-001.png").exists()
    metrics = cli("evaluate", "--weights", model, "--data", folder, "--out", tmp_path / "report", "--json").json
    assert (metrics["event_f1"], metrics["live"]["followed"], metrics["live"]["wrong_per_event"]) == (1, 1, 0)
    assert "Examples" not in (tmp_path / "report/report.html").read_text(encoding="utf-8")  # it has no images
    cli("stream", "--weights", model, "--source", trial, "--no-wait", "--to", tmp_path / "out")
    streamed = [line["motion"] for line in lines(tmp_path / "out")[:-1]]
    assert streamed == [decision.motion for decision in live(model, read(trial))]
    assert (
        cli("export", "--weights", model, "--input", "stream", "--out", tmp_path / "c.onnx", "--json").json["agreement"]
        > 0.998
    )
    flags = ("--methods", "fitted,lda", "--windows", "", "--out", tmp_path / "compared", "--json")
    assert cli("compare", "--data", folder, *flags).json["methods"][0]["event_f1"] == 1


@pytest.mark.slow
def test_it_needs_no_torch(folder, tmp_path):
    for flags in (
        ["calibrate", "--source", folder, "--out", tmp_path / "m.onnx"],
        ["export", "--weights", tmp_path / "m.onnx", "--input", "stream", "--out", tmp_path / "c.onnx"],
    ):
        subprocess.run([sys.executable, "-c", WITHOUT_THE_EXTRA, *flags], check=True, capture_output=True)
    done = subprocess.run(
        [sys.executable, EXAMPLES / "controller.py", tmp_path / "c.onnx"], input=b"", capture_output=True
    )
    assert done.stdout.split() == [b"ended", b"0.00"]


def widened(samples):
    """64 sensors, each of which hears the muscles in a way of its own."""
    mixing, noise = np.random.default_rng(0).random((64, len(samples))) ** 6, np.random.default_rng(samples.shape[1])
    return mixing @ samples + noise.normal(0, 0.005, (64, samples.shape[1]))


@pytest.mark.parametrize(
    ("motions", "sensors"),
    [
        (METHOD_MOTIONS[4:5], {"names": SIX[:1]}),
        (METHOD_MOTIONS[4:], {"names": SIX[:2], "rate_hz": 200}),
        (METHOD_MOTIONS, {"rate_hz": 1259}),
        (METHOD_MOTIONS[:4], {"rate_hz": 1000, "change": widened}),
        (METHOD_MOTIONS[:4], {"change": lambda samples: samples[[0, 1, 2, 3, 4, 5, 2]]}),
        (METHOD_MOTIONS[:4], {"change": lambda samples: 1e4 * samples + 500}),
    ],
    ids=["one sensor and one motion", "200 Hz", "1259 Hz", "64 sensors", "a copied channel", "another amplifier"],
)
@pytest.mark.slow
def test_any_sensors_and_motions_are_followed(tmp_path, motions, sensors):
    (recording, events), (trial, truth) = (of_sensors(motions * 3, seed, **sensors) for seed in (0, 1))
    emgvision.calibrate(recording, tmp_path / "m.onnx", events=[events])
    metrics = command_metrics([(truth, commands_of(live(tmp_path / "m.onnx", trial)))])
    assert metrics["followed"] > 0.85
    assert metrics["wrong_time"] < 0.03
    assert f1(truth, Detector(tmp_path / "m.onnx").detect(trial)) > 0.85


def test_a_flat_channel_is_named_and_left_out(tmp_path, caplog):
    recording, events = of_sensors(
        METHOD_MOTIONS[:2] * 2, 0, change=lambda x: x * np.array([0, 1, 1, 1, 1, 1])[:, None]
    )
    emgvision.calibrate(recording, tmp_path / "m.onnx", events=[events])
    assert "flat in every recording: s0" in caplog.text
    assert Controller(tmp_path / "m.onnx", rate_hz=2000).channels == ("s1", "s2", "s3", "s4", "s5")


def test_one_repetition_gives_a_model_whose_verdict_cannot_be_known(tmp_path):
    (recording, events), (trial, truth) = (made(METHOD_MOTIONS, seed) for seed in (0, 1))
    verdict = emgvision.calibrate(recording, tmp_path / "m.onnx", events=[events])
    assert (verdict.grade, verdict.forecast) == ("unchecked", {})
    assert "cannot be known" in verdict.problems[0]
    assert f1(truth, Detector(tmp_path / "m.onnx").detect(trial)) > 0.8


def test_motions_of_a_fifth_of_a_second_and_more_features_than_columns_give_a_model_or_the_cause(tmp_path):
    recording, events = made(METHOD_MOTIONS[:2] * 2, 0)
    samples, at_s, short = [], 0.0, []
    for event in events:  # a second of rest, and 0.2 s from the middle of the motion
        middle = round(2000 * (event.onset_s + event.duration_s / 2))
        samples += [recording.emg().read(0, 2000), recording.emg().read(middle, middle + 400)]
        short.append(Event(at_s + 1, 0.2, event.motion))
        at_s += 1.2
    brief = Recording.from_array(np.hstack([*samples, samples[0]]), 2000, recording.emg().names, "mV")
    emgvision.calibrate(brief, tmp_path / "m.onnx", events=[short])
    assert {decision.motion for decision in live(tmp_path / "m.onnx", recording)} == {None, *METHOD_MOTIONS[:2]}
    with pytest.raises(EmgvisionError, match=r"no motion lasts 0\.15 s"):
        emgvision.calibrate(brief, tmp_path / "n.onnx", events=[[replace(e, duration_s=0.05) for e in short]])


def test_motions_with_no_rest_anywhere_give_a_model_that_says_so(tmp_path):
    recording, events = of_sensors(METHOD_MOTIONS[:2] * 3, 0)
    parts = [recording.emg().read(round(2000 * (e.onset_s + 0.3)), round(2000 * (e.onset_s + 1.3))) for e in events]
    joined = Recording.from_array(np.hstack(parts), 2000, recording.emg().names, "mV")
    verdict = emgvision.calibrate(
        joined, tmp_path / "m.onnx", events=[[Event(at, 1, e.motion) for at, e in enumerate(events)]]
    )
    assert not verdict.is_good
    assert "leave no rest" in " ".join(verdict.problems)


def test_the_forecast_names_the_motions_that_are_taken_for_each_other(tmp_path):
    twins = replace(BODY, synergies=BODY.synergies[:, [0, 0, 2, 3, 4, 5]])
    recording, events = of_sensors(METHOD_MOTIONS[:4] * 4, 0, body=twins)
    verdict = emgvision.calibrate(recording, tmp_path / "m.onnx", events=[events])
    forecast = verdict.forecast
    assert verdict.grade == "poor"
    assert (
        forecast["wrist_flexion"].taken_for.get("wrist_extension", 0)
        + forecast["wrist_extension"].taken_for.get("wrist_flexion", 0)
        > 0.5
    )
    assert forecast["pronation"].right > 0.75 > forecast["wrist_flexion"].right
    assert not forecast["pronation"].taken_for


@pytest.mark.slow
def test_a_movement_that_is_labelled_other_is_ignored(tmp_path):
    """It differs from flexion only a little, so with no such label it is commanded."""
    similar = replace(BODY, synergies=np.tile(0.75 * BODY.synergies[:, :1] + 0.25 * BODY.synergies[:, 2:3], 6))
    (recording, events), (other, others) = (
        of_sensors(METHOD_MOTIONS[:2] * 3, 0),
        of_sensors(METHOD_MOTIONS[:3], 1, body=similar),
    )
    trial, seconds = of_sensors(METHOD_MOTIONS[:3], 2, body=similar)[0], []
    for labelled in ([], [[replace(event, motion="other") for event in others]]):
        emgvision.calibrate([recording, other][: 1 + len(labelled)], tmp_path / "m.onnx", events=[events, *labelled])
        seconds.append(sum(command.duration_s for command in commands_of(live(tmp_path / "m.onnx", trial))))
    assert seconds[1] < seconds[0] / 2


@pytest.mark.slow
def test_a_long_hold_stays_commanded_and_effort_follows_the_amplitude(model):
    recording, (event,) = of_sensors(["elbow_flexion"], 3)
    emg, middle = recording.emg(), round(2000 * (event.onset_s + event.duration_s / 2))
    held = np.tile(emg.read(middle - 1000, middle + 1000), 15)
    samples = np.hstack([emg.read(0, middle), held, 0.5 * held])
    decisions = [d for d in live(model, Recording.from_array(samples, 2000, emg.names, "mV")) if d.t > middle / 2000]
    assert {decision.motion for decision in decisions} == {"elbow_flexion"}
    usual, light = (np.median([d.motions[0].effort for d in part]) for part in np.array_split(np.array(decisions), 2))
    assert light / usual == pytest.approx(0.5, abs=0.07)


@pytest.mark.slow
def test_the_confidence_means_what_it_says_and_a_vote_adds_its_time(cli, folder, model, tmp_path):
    def onsets(*flags):
        cli(
            "stream",
            "--weights",
            model,
            "--source",
            folder / "test/b_emg.edf",
            "--no-wait",
            "--to",
            tmp_path / "out",
            *flags,
        )
        decisions = lines(tmp_path / "out")
        return [
            (b["t"], a["score"], b["score"])
            for a, b in itertools.pairwise(decisions)
            if b["motion"] and not a["motion"]
        ]

    for confidence in (0.6, 0.95):
        assert all(before <= confidence <= score for _, before, score in onsets("--confidence", confidence))
    plain, voted = (np.array(onsets(*flags))[:, 0] for flags in ((), ("--vote-ms", 300)))
    assert np.median(voted - plain) == pytest.approx(0.28, abs=0.03)


def test_what_it_cannot_do_is_refused_with_the_command_that_trains(cli, folder, model, tmp_path):
    for graph_input in ("image", "signal"):
        cli("export", "--weights", model, "--input", graph_input, "--out", tmp_path / "c.onnx").refuses(
            "emgvision train"
        )
    (joints := tmp_path / "j.toml").write_text(
        '[joints.a]\nrange_deg = [0, 90]\nspeed_deg_s = 60\nmotions = { pronation = 1 }\nmode = "follow"'
    )
    cli("stream", "--weights", model, "--source", folder / "test/b_emg.edf", "--joints", joints).refuses(
        "j.toml", "emgvision train"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["j.toml"]


def test_bad_calibrations_are_refused_with_what_to_do(cli, tmp_path):
    unlabelled = saved(tmp_path / "one/a", METHOD_MOTIONS[:1], 0, labelled=False)
    cli("calibrate", "--source", unlabelled, "--out", tmp_path / "m.onnx").refuses("a_emg.edf", "emgvision record")
    for person in ("anna", "ben"):
        saved(tmp_path / f"two/sub-{person}", METHOD_MOTIONS[:1], 0)
    cli("calibrate", "--source", tmp_path / "two", "--out", tmp_path / "m.onnx").refuses("sub-anna, sub-ben")
    assert not (tmp_path / "m.onnx").exists()


@pytest.mark.parametrize("part", ["profile", "decider"])
def test_a_damaged_model_is_refused(model, tmp_path, part):
    from emgvision.model.graphs.onnx_bytes import with_metadata

    card = card_json(open_model(model).card)
    (card if part == "decider" else card["people"][""])[part] = None
    (tmp_path / "m.onnx").write_bytes(with_metadata(model.read_bytes(), {"emgvision": json.dumps(card)}))
    with pytest.raises(EmgvisionError, match=r"m\.onnx has a profile that does not fit"):
        Detector(tmp_path / "m.onnx")


@pytest.mark.parametrize(
    ("name", "calibration", "least_right"), [("compound/sub-02", "train", 0.75), ("shift/sub-12", "calibration", 0.75)]
)
@pytest.mark.slow
def test_real_people_whom_the_decider_has_not_seen_are_followed(real, tmp_path, name, calibration, least_right):
    emgvision.calibrate(real / name / calibration, tmp_path / "m.onnx")
    path = min((real / name).glob("test/*.edf"))
    decisions = replay(open_model(tmp_path / "m.onnx"), read(path)).decisions
    metrics = command_metrics([(read_events(events_path(path)), commands_of(decisions))])
    assert metrics["right_time"] > least_right
    assert metrics["wrong_time"] < 0.05
    assert any(len(decision.motions) > 1 for decision in decisions) == name.startswith("compound")

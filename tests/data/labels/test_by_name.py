"""Studies that have their labels in their names. The signals are noise, which is louder on each motion's channel."""

import json
import re
import string
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgvision
from emgvision.tags import tags_of

PATTERN = "S{person}/day{sitting}/R_{repetition}_C_{motion}.csv"
FLAGS = ("--rate", 200, "--pattern", PATTERN, "--label-map", "0=rest,1=hand_open,2=hand_close")


def hold(path, code, seed=0):
    """Three seconds of one motion, which swell by 3 dB in the middle; or of rest, for code 0."""
    levels = np.full((4, 600), 3.0)
    if code:
        levels[code] = np.repeat([25, 35, 25], 200)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.random.default_rng([seed, code]).normal(0, levels).T, "%d", ",")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed, (person, day, repetition, code) in enumerate(np.ndindex(2, 3, 2, 3)):
        hold(folder / f"S{person + 1}/day{day + 9}/R_{repetition}_C_{code}.csv", code, seed)
    return folder


@given(*[st.text(string.ascii_lowercase + string.digits + " .+(", min_size=1, max_size=6).map("x{}".format)] * 3)
def test_a_pattern_gives_back_what_a_path_was_made_of(person, side, motion):
    path = Path("anywhere", f"P{person}", f"{side}_[{motion}]_emg.npz")
    tags = tags_of(path, r"p{person}\{Side}_[{motion}].csv")
    assert tags == {"person": f"sub-{person}", "side": side, "motion": motion}


def test_bids_names_need_no_pattern():
    tags = tags_of(Path("sub-01/ses-2/emg/sub-01_task-Grip_run-3_emg.edf"))
    assert tags == {"person": "sub-01", "sitting": "ses-2", "task": "grip", "run": "3"}


@pytest.mark.slow
def test_held_files_are_labelled_whole_and_followed_live(cli, study, tmp_path):
    result = cli("calibrate", "--source", study / "S1", *FLAGS, "--out", tmp_path / "m.onnx", "--json")
    assert result.json["good"]
    assert "sub-1, 3 sitting(s): hand_open 6, hand_close 6, 6 file(s) of rest" in result.err
    metrics = cli("evaluate", "--weights", tmp_path / "m.onnx", "--data", study / "S1", *FLAGS, "--json").json
    assert (metrics["event_f1"], metrics["live"]["followed"], metrics["live"]["wrong_time"]) == (1, 1, 0)
    assert 0 < metrics["live"]["delay_ms"] < 500
    cli("annotate", study / "S2/day9", *FLAGS, "--out", tmp_path / "out")
    assert emgvision.read_events(tmp_path / "out/R_0_C_2_events.tsv") == [emgvision.Event(0, 3, "hand_close")]


def test_bursts_stay_bursts_beside_a_file_of_rest(cli, tmp_path):
    hold(tmp_path / "data/Relax/1.csv", 0)
    levels = np.repeat([4, 30, 4, 30, 4], 300)
    np.savetxt(tmp_path / "data/fist_1.csv", np.random.default_rng(0).normal(0, levels, (4, 1500)).T, "%d", ",")
    hold(tmp_path / "data/rest_1.csv", 0)
    cli("annotate", tmp_path / "data", "--rate", 200, "--labels", "names", "--out", tmp_path / "out")
    onsets_s = [event.onset_s for event in emgvision.read_events(tmp_path / "out/fist_1_events.tsv")]
    assert onsets_s == pytest.approx([1.5, 4.5], abs=0.1)
    assert emgvision.read_events(tmp_path / "out/Relax/1_events.tsv") == []


@pytest.mark.parametrize("is_newer", [False, True])
def test_a_libemg_folder_needs_no_flag_for_its_labels(cli, tmp_path, is_newer):
    names, entries = ["No_Motion", "Hand_Open", "Power Grip"], {}
    for repetition, code in np.ndindex(2, 3):
        name = f"C_{code}_R_{repetition}_emg.csv" if is_newer else f"R_{repetition}_C_{code}.csv"
        hold(tmp_path / name, code, repetition)
        entries[f"data\\{name}"] = {"class_idx": code, "class_name": names[code]}
    stored = {"class_map": dict(enumerate(names))} if is_newer else entries
    (tmp_path / ("collection_details.json" if is_newer else "metadata.json")).write_text(json.dumps(stored))
    assert list(cli("calibrate", "--source", tmp_path, "--rate", 200, "--json").json["forecast"]) == [
        "hand_open",
        "Power Grip",
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--labels", "names"), "names differ by a code"),
        (("--labels", "names", "--label-map", "7=a,8=b"), "--label-map names nothing"),
        (("--pattern", "trial{motion}.csv"), "fits no recording"),
        (("--pattern", "{person}{motion}.csv"), "nothing between two names"),
        (("--pattern", "C_{motion.csv"), "names in braces"),
    ],
)
def test_names_that_would_mislabel_a_study_are_refused(cli, tmp_path, flags, cause):
    for code in range(3):
        hold(tmp_path / f"training/R_1_C_{code}.csv", code)
    cli("calibrate", "--source", tmp_path, "--rate", 200, *flags).refuses(cause)


@pytest.mark.slow
def test_each_sitting_is_held_out_in_turn_or_follows_the_first(cli, study, tmp_path):
    flags = ("compare", "--data", study, *FLAGS, "--methods", "fitted", "--split", "sitting", "--out", tmp_path)
    assert len(cli(*flags, "--json").json["folds"]) == 6
    results = pd.read_csv(tmp_path / "results.csv")
    days = ["ses-9", "ses-10", "ses-11"]
    assert results.values.tolist() == [["fitted", f"sub-{n}", day, 4, 1, 1] for n in (1, 2) for day in days]
    assert {"sub-1", "sub-2", "10"} <= set(re.findall(r">([^<]+)</text>", (tmp_path / "parts.svg").read_text()))
    assert cli(*flags, "--train-first", 2, "--jobs", 2, "--json").json["folds"] == ["sub-1_first-2", "sub-2_first-2"]
    assert pd.read_csv(tmp_path / "results.csv").part.tolist() == ["ses-11"] * 2
    assert "fitting" not in cli(*flags).err
    cli(*flags, "--split", "arm").refuses("repetition, sitting")
    cli(*flags, "--weights", tmp_path / "sitting/sub-1_ses-9/fitted.onnx").refuses("perhaps on what is held out")
    cli(*flags, "--train-first", 3).refuses("has over 3 part(s)")


@pytest.mark.slow
def test_no_recording_of_a_held_out_part_is_trained_on(study, tmp_path):
    from emgvision.io import ReadOptions
    from emgvision.studies.baselines.folds import make_folds

    options = ReadOptions(200, label_map={"0": "rest", "1": "a", "2": "b"}, pattern=PATTERN)
    for first, trained, tested in ((None, {"day10", "day11"}, {"day9"}), (1, {"day9"}, {"day10", "day11"})):
        fold = make_folds(study, "sitting", options, 0, tmp_path, first=first)[0]
        assert [{item.path.parent.name for item in part} for part in (fold.train, fold.test)] == [trained, tested]
        assert {item.path.parts[-3] for item in (*fold.train, *fold.test)} == {"S1"}

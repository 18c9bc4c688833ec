from pathlib import Path

import numpy as np
import pytest

from emgvision import Event, Recording, read
from emgvision.data.excursion import excursion_deg
from emgvision.data.folders import events_path
from emgvision.data.labels.names import motions_for, motions_in_name
from emgvision.data.labels.proposals import find_bursts, propose, without_strays
from emgvision.data.public import biopatrec
from emgvision.data.splits import choose_validation
from emgvision.io.events_table import read_events
from emgvision.io.formats.edf import write_edf
from emgvision.recording import Channel
from emgvision.studies.evaluation.events import event_metrics, match


def bursts(*spans, seconds=20):
    level = np.full(1000 * seconds, 0.02)
    for start_s, stop_s, height in spans:
        level[round(1000 * start_s) : round(1000 * stop_s)] = height
    return Recording.from_array(
        np.random.default_rng(0).normal(size=(2, len(level))) * level, 1000, ["EMG 1", "EMG 2"], "mV"
    )


@pytest.mark.parametrize(
    "spans",
    [
        [],
        [(0, 2, 0.3), (8, 10, 0.3), (18, 20, 0.3)],
        [(2, 4, 1), (6, 8, 0.05), (10, 12, 1)],
        [(3, 17, 0.2)],
        [(0, 12, 0.2)],
        [(9, 20, 0.2)],
        [(2, 2.5, 0.2), (3.3, 3.8, 0.2)],
    ],
    ids=[
        "rest",
        "first and last sample",
        "weak among strong",
        "long",
        "long from the start",
        "long to the end",
        "short",
    ],
)
def test_bursts_are_found_with_their_edges(spans):
    """To within 0.15 s: the envelope spreads an edge by 50 ms, and the notches ring on after a strong burst."""
    found = [burst[:2] for burst in find_bursts(bursts(*spans))]
    np.testing.assert_allclose(np.reshape(found, (-1, 2)), np.reshape([span[:2] for span in spans], (-1, 2)), atol=0.15)


def test_a_dropout_is_no_burst_and_makes_none_of_the_rest():
    assert [round(burst.onset_s) for burst in find_bursts(bursts((2, 6, 0), (10, 12, 0.3), (15, 16, np.nan)))] == [10]


def test_a_maximum_contraction_sets_the_threshold_at_a_tenth():
    found = find_bursts(bursts((2, 4, 0.07), (8, 10, 0.15)), maximum=bursts((5, 8, 1.0)))
    assert [round(burst.onset_s) for burst in found] == [8]


@pytest.mark.parametrize(
    ("onsets_s", "names", "advice"),
    [
        ((1, 4, 10, 13, 16), "abdef", "none was found for c"),
        ((1, 3.5, 10, 14, 16), "abcde", "may have slipped"),
        ((1, 4, 7, 10, 13), "abcde", "may have slipped"),
    ],
    ids=["a gap in an even pace", "an uneven pace", "no gap"],
)
def test_a_motion_with_no_burst_loses_its_turn_only_where_the_pace_shows_it(cli, tmp_path, onsets_s, names, advice):
    write_edf(tmp_path / "a.edf", bursts(*((onset, onset + 1, 0.3) for onset in onsets_s)).of_kind("emg"))
    assert advice in cli("annotate", tmp_path / "a.edf", "--motions", "a,b,c,d,e,f", "--out", tmp_path / "out").err
    assert "".join(event.motion for event in read_events(tmp_path / "out" / "a_events.tsv")) == names


@pytest.mark.slow
def test_annotate_reaches_its_target_on_biopatrec(real, tmp_path):
    outcomes = []
    for path in biopatrec.convert(real / "biopatrec", tmp_path):
        recording, truth = read(path), read_events(events_path(path))
        outcomes.append(
            (truth, propose(recording, without_strays(find_bursts(recording), 6), [e.motion for e in truth]))
        )
    assert len(outcomes) == 45
    assert event_metrics(outcomes, list(biopatrec.MOTIONS.values()), {})["event_f1"] >= 0.95


def test_annotate_makes_a_data_folder_of_proposals_with_angles(cli, trial, tmp_path):
    truth = read_events(events_path(trial))
    arguments = ("annotate", trial, "--motions", ",".join(event.motion for event in truth), "--out", tmp_path)
    arguments += ("--labels", "none")
    assert cli(*arguments, "--json").json["files"][0]["fits"]
    pairs = match(truth, read_events(events_path(tmp_path / trial.name)))
    assert len(pairs) == 12
    assert all(found.proposed and abs(found.angle_deg - true.angle_deg) < 3 for true, found in pairs)
    assert (tmp_path / trial.name).read_bytes() == trial.read_bytes()
    cli(*arguments).refuses("never overwritten")


def test_the_angle_does_not_depend_on_a_guessed_motion(trial):
    recording = read(trial)
    guessed = propose(recording, find_bursts(recording), ["wrist_flexion"])
    assert [event.angle_deg for event in guessed] == pytest.approx(
        [event.angle_deg for event in read_events(events_path(trial))], abs=3
    )


def test_annotate_says_when_the_bursts_do_not_fit(cli, tmp_path):
    write_edf(tmp_path / "a.edf", bursts((2, 4, 1), (6, 8, 1), (10, 12, 1)).channels)
    assert (
        "3 burst(s), which don't fit the 2 motion(s)"
        in cli("annotate", tmp_path, "--motions", "x,y", "--out", tmp_path).err
    )


def test_what_the_options_supplied_is_kept_in_the_data_folder(cli, tmp_path):
    np.save(tmp_path / "grip_01.npy", bursts((2, 4, 1)).emg().read())
    cli("annotate", tmp_path / "grip_01.npy", "--rate", 1000, "--unit", "uV", "--out", tmp_path / "out")
    emg = read(tmp_path / "out/grip_01_emg.npz").emg()
    assert (emg.rate_hz, emg.unit, len(emg.names)) == (1000, "uV", 2)
    assert [event.motion for event in read_events(tmp_path / "out/grip_01_events.tsv")] == ["grip"]


@pytest.mark.parametrize(
    ("name", "motions"),
    [
        ("S3 Wrist Flexion trial2.csv", ["wrist_flexion"]),
        ("sub-01_task-elbowflexion-elbowextension_emg.edf", ["elbow_flexion", "elbow_extension"]),
        ("power grip 03.csv", ["power_grip"]),
        ("Run_number_12_Plot_and_Store_Rep_1.1.csv", []),
    ],
)
def test_motions_come_from_the_files_name(name, motions):
    assert motions_in_name(Path(name)) == motions


def test_validation_covers_the_motions_and_leaves_each_person_theirs():
    recordings = [(person, motion) for person in "abcd" for motion in "xyz" for _ in range(2)]
    held = [
        recordings[i]
        for i in choose_validation([[Event(0, 1, m)] * 5 for _, m in recordings], [p for p, _ in recordings], 0)
    ]
    assert {motion for _, motion in held} == set("xyz")
    assert len(set(held)) == len(held) == 3
    assert choose_validation([[Event(0, 1, "x")], [Event(0, 1, "x")]], [None, None], 0) == []


@pytest.mark.slow
def test_info_names_each_fault(cli, tmp_path):
    samples = np.random.default_rng(0).normal(size=(6, 8000))
    samples[1], samples[2], samples[3, 1000:1540], samples[4, 7] = 0, samples[2].clip(-1.5, 1.5), 0, np.nan
    samples[5] += 3 * np.sin(2 * np.pi * 60 * np.arange(8000) / 2000)
    np.savez(tmp_path / "a.npz", emg=samples, fs=2000, unit="mV")
    result = cli("info", tmp_path / "a.npz", "--plot", tmp_path / "a.png", "--json").json
    starts = [
        '"EMG 3" is clipped',
        '"EMG 4" has 1 dropout(s), 0.27 s',
        '"EMG 5" has 1 NaN',
        '"EMG 6" has strong mains',
        "These channels are flat, with no signal: EMG 2",
    ]
    assert [warning[: len(start)] for warning, start in zip(result["warnings"], starts, strict=True)] == starts
    assert (result["duration_s"], result["mains_hz"], result["channels"][0]["rms"]) == pytest.approx(
        (4, 60, 1), abs=0.02
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "given", "held"),
    [
        ("P01_wrist_flexion_trial2.csv", "wrist_flexion,wrist_extension", "wrist_flexion"),
        ("P01-WristExtension2.csv", "wrist_flexion,wrist_extension", "wrist_extension"),
        ("P01 extension.csv", "wrist_flexion,wrist_extension", "wrist_extension"),
        ("P01_wrist_flexion_extension.csv", "wrist_flexion,wrist_extension", "wrist_flexion,wrist_extension"),
        ("P01_trial2.csv", "wrist_flexion,wrist_extension", "wrist_flexion,wrist_extension"),
        ("power_grip_1.csv", "grip,power_grip", "power_grip"),
        ("a.csv", "a,b", "a,b"),
    ],
)
def test_a_file_that_names_one_of_the_motions_holds_that_motion(name, given, held):
    assert ",".join(motions_for(Path(name), given.split(","))) == held


@pytest.mark.parametrize(("odd_one", "kept"), [((10, 11, 1.0), 5), ((10, 10.7, 0.3), 5), ((10, 11, 0.04), 4)])
def test_a_burst_is_dropped_only_if_it_is_clearly_no_motion(odd_one, kept):
    recording = bursts((1, 3.5, 0.3), (5, 7.5, 0.3), odd_one, (13, 15.5, 0.3), (17, 19.5, 0.3))
    assert len(without_strays(find_bursts(recording), 2)) == kept


def test_proposed_angles_match_the_wrist_tables(real):
    errors = {}
    for path in sorted(real.glob("wrist-angle/train/*.edf")):
        recording = read(path)
        proposals = propose(recording, find_bursts(recording), ["any"])
        for true, found in match(read_events(events_path(path)), proposals, any_motion=True):
            errors.setdefault(true.motion, []).append(abs(found.angle_deg - true.angle_deg))
    assert sum(map(len, errors.values())) > 80
    assert max(map(np.mean, errors.values())) < 1.5


@pytest.mark.parametrize("start_deg", [0, 40, -90])
def test_the_angle_counts_from_before_the_joint_moved(start_deg):
    angle = start_deg + np.interp(np.arange(600) / 100, [2, 2.8, 4, 5], [0, 30, 30, 0])
    recording = Recording(Path("a"), (Channel("wrist angle", "angle", 100, "deg", angle),))
    assert excursion_deg(recording, 2.5, 4.5, "wrist_flexion") == 30

"""The labels that a recording already has, through `info`, `annotate`, `calibrate` and training's own reader."""

import json
import struct

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import emgvision
from emgvision import Detector, EmgvisionError, Event, Recording, read
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import with_labels
from emgvision.data.labels.markers import paired, until_next
from emgvision.data.labels.tracks import labels_beside
from emgvision.io import ReadOptions
from emgvision.io.events_table import read_events
from emgvision.io.label_columns import track_of
from emgvision.io.source import Stored
from tests.io.files import write_xdf
from tests.people import made

RATE = 500
TIMES = np.arange(10 * RATE) / RATE
CODES = np.select([(TIMES >= 1) & (TIMES < 3), (TIMES >= 6) & (TIMES < 8)], [2, 1])
EMG = np.random.default_rng(0).normal(0, 1, len(TIMES)) * np.where(CODES, 200, 10)
MAPPED = [(1, 2, "open"), (6, 2, "grip")]


def table(path, **columns):
    columns = {"time (s)": TIMES, "EMG 1 (uV)": EMG.round(2), **columns}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([",".join(columns), *map(",".join, np.array([*columns.values()], str).T), ""]))
    return path


def spans(events):
    return [(pytest.approx(e.onset_s, abs=0.005), pytest.approx(e.duration_s, abs=0.005), e.motion) for e in events]


@pytest.fixture
def annotated(cli, tmp_path_factory):
    def run(path, *flags):
        result = cli("annotate", path, "--out", out := tmp_path_factory.mktemp("out"), *flags)
        return read_events(*out.rglob("*_events.tsv")) if result.status == 0 else None, result

    return run


def test_the_reported_labels_come_through_annotate(real, annotated):
    for name, one in json.loads((real / "reported-2/expected.json").read_text())["files"].items():
        if "events" in one:
            events, _ = annotated(real / "reported-2" / name, *one["flags"], *one.get("annotate_flags", ()))
            assert [event.motion for event in events] == [row[2] for row in one["events"]], name
            found = [(event.onset_s, event.duration_s) for event in events]
            np.testing.assert_allclose(found, [row[:2] for row in one["events"]], atol=0.1 if "/" in name else 0.005)


def test_the_third_set_of_reported_labels_comes_through_annotate(real, annotated):
    for name, one in json.loads((real / "reported-3/expected.json").read_text())["files"].items():
        if "events" in one:
            events, _ = annotated(real / "reported-3" / name, *one["flags"], *one.get("annotate_flags", ()))
            assert [event.motion for event in events] == [row[2] for row in one["events"]], name
            edges = [(event.onset_s, event.end_s) for event in events]
            slack_s = 0.1 if any(event.proposed for event in events) else 0.005
            np.testing.assert_allclose(edges, [(at, at + length) for at, length, _ in one["events"]], atol=slack_s)


def test_codes_keep_their_numbers_unless_the_user_names_them(cli, annotated, tmp_path):
    path = table(tmp_path / "a.csv", label=CODES)
    (labels,) = cli("info", path, "--json").json["labels"]
    assert (labels["name"], labels["values"], labels["used"]) == ("label", ["0", "1", "2"], True)
    events, result = annotated(path)
    assert spans(events) == [(1, 2, "2"), (6, 2, "1")]
    assert "keep their numbers" in result.err
    assert spans(annotated(path, "--label-map", "0=rest, 1.0=grip")[0]) == [(1, 2, "2"), (6, 2, "grip")]
    events, result = annotated(path, "--motions", "grip,open")
    assert spans(events) == MAPPED
    assert events[0].proposed
    assert "1=grip, 2=open" in result.err
    assert spans(annotated(path, "--motions", "grip")[0]) == [(1, 2, "2"), (6, 2, "1")]
    annotated(path, "--label-map", "1=grip,7=open")[1].refuses("a.csv", '"7"', "has: 0, 1, 2")
    annotated(path, "--labels", "phase")[1].refuses("a.csv", 'It has: "label"')


def test_code_0_is_rest_only_where_it_is_quiet(annotated, tmp_path):
    events, result = annotated(table(tmp_path / "a.csv", label=(CODES == 0).astype(int)), "--label-map", "1=rest")
    assert spans(events) == [(1, 2, "0"), (6, 2, "0")]
    assert "not the quietest" in result.err


def test_a_column_that_may_be_labels_is_named_and_is_used_only_when_chosen(annotated, tmp_path):
    path = table(tmp_path / "a.csv", phase=np.array(["", "=grip()", "<b>open"])[CODES])
    events, result = annotated(path, "--motions", "x,y")
    assert [event.motion for event in events] == ["x", "y"]
    assert 'may have labels in "phase"' in result.err
    assert spans(annotated(path, "--labels", "Phase")[0]) == [(1, 2, "<b>open"), (6, 2, "=grip()")]
    with pytest.raises(EmgvisionError, match='may have labels in "phase"'):
        with_labels([path], ReadOptions())


def test_a_chosen_column_counts_in_every_file_even_where_it_never_changes(annotated, tmp_path):
    for name, codes in (("a", CODES), ("b", 0 * CODES), ("c", 0 * CODES + 2)):
        np.savetxt(tmp_path / f"{name}.txt", np.c_[EMG, EMG[::-1], codes], "%d", ",")
    options = ReadOptions(RATE, labels="channel 3", label_map={"1": "grip", "2": "open"})
    items = with_labels(find_recordings(tmp_path), options)
    assert [spans(item.events) for item in items] == [MAPPED, [], [(0, 10, "open")]]
    annotated(tmp_path / "a.txt", "--rate", RATE, "--labels", "channel 2")[1].refuses("a.txt", "over 256")


def test_a_column_may_begin_with_codes_and_go_on_with_words(tmp_path):
    recording = read(table(tmp_path / "a.csv", gesture=np.array(["0", "grip", "open"])[CODES]))
    assert spans(labels_beside(recording)) == MAPPED


def test_labels_that_cannot_be_used_say_why(annotated, tmp_path):
    annotated(table(tmp_path / "a.csv", label=np.arange(len(TIMES))))[1].refuses("a.csv", "over 256", "--labels none")
    words = [f"note {row // 10}" for row in range(len(TIMES))]
    annotated(table(tmp_path / "b.csv", label=words))[1].refuses("b.csv", "over 256")
    savemat(tmp_path / "c.mat", {"emg": np.c_[EMG, EMG], "fs": RATE, "restimulus": CODES[:-100]})
    annotated(tmp_path / "c.mat")[1].refuses("c.mat", "4900 values", "5000 samples", "one label for each")
    assert annotated(tmp_path / "c.mat", "--labels", "none", "--motions", "x")[0]


def test_trigger_pulses_and_marker_streams_become_events(annotated, tmp_path):
    pulses = np.convolve(np.diff(CODES, prepend=0) != 0, np.ones(5))[: len(TIMES)]
    path = table(tmp_path / "a.csv", trigger=(5 * pulses + EMG / 5000).round(3))
    annotated(path, "--labels", "trigger")[1].refuses("--markers pair")
    assert spans(annotated(path, "--markers", "pair", "--label-map", "1=x")[0]) == [(1, 2, "x"), (6, 2, "x")]

    write_xdf(path := tmp_path / "b.xdf")
    info = (
        b"<info><name>cues</name><type>Markers</type><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
        b"<channel_format>string</channel_format></info>"
    )
    marks = b"".join(struct.pack("<BdBB4s", 8, 500 + t, 1, 4, text) for t, text in ((0.5, b"grip"), (1.2, b"rest")))
    chunks = (2, b"\2\0\0\0" + info), (3, struct.pack("<IBI", 2, 4, 2) + marks)
    path.write_bytes(path.read_bytes() + b"".join(struct.pack("<BIH", 4, len(c) + 2, tag) + c for tag, c in chunks))
    assert spans(annotated(path, "--markers", "next")[0]) == [(0.5, 0.7, "grip")]


def test_markers_pair_by_their_words_or_in_turn():
    def marks(*names):
        return [Event(at, 0, name) for at, name in enumerate(names)]

    named = marks("grip_start", "beep", "Start lift", "grip_end", "lift stop")
    assert spans(paired(named, "")) == [(0, 3, "grip"), (2, 2, "lift")]
    assert spans(paired(marks("a", "end", "b", "end"), "")) == [(0, 1, "a"), (2, 1, "b")]
    assert spans(until_next(marks("a", "stop", "b"), 9)) == [(0, 1, "a"), (2, 7, "b")]
    for broken in (
        marks("a", "b", "c"),
        marks("a on", "a on", "a off"),
        marks("a off"),
        marks("a on", "a off", "b on"),
    ):
        with pytest.raises(EmgvisionError, match="--markers next"):
            paired(broken, "")


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(20, 60)), min_size=1, max_size=8))
def test_rows_give_their_column_back(stretches):
    codes = np.repeat(*np.transpose(stretches)).astype("f")
    rows = track_of(Stored("label", codes, 100), len(codes) / 100).rows
    assert [int(row.motion) for row in rows for _ in range(round(100 * row.duration_s))] == codes.tolist()


def test_cues_move_to_the_muscles(annotated, tmp_path):
    events, _ = annotated(table(tmp_path / "a.csv", label=np.roll(CODES, -RATE // 4)), "--move-edges")
    np.testing.assert_allclose([(event.onset_s, event.end_s) for event in events], [(1, 3), (6, 8)], atol=0.08)


def test_bids_tables_keep_their_classes_and_their_odd_rows(annotated, tmp_path, caplog):
    path = table(tmp_path / "a.csv")
    rows = "-3\t1\tcue\tlost\n-1\t1.5\tcue\tlift\nn/a\t2\tcue\tlost\n6\t2\tcue\tgrip\n"
    (tmp_path / "a_events.tsv").write_text(before := f"onset\tduration\ttrial_type\tvalue\n{rows}")
    events, result = annotated(path, "--motions", "x,y")
    assert spans(events) == [(0, 0.5, "lift"), (6, 2, "grip")]
    assert "--labels trial_type" in result.err
    assert {event.motion for event in annotated(path, "--labels", "trial_type")[0]} == {"cue"}
    assert (tmp_path / "a_events.tsv").read_text() == before
    edfio.Edf([], annotations=[edfio.EdfAnnotation(1, 2, "grip")]).write(tmp_path / "notes.edf")
    assert find_recordings(tmp_path) == [path]


def test_names_of_files_and_folders_are_labels(tmp_path):
    paths = [table(tmp_path / name) for name in ("power grip/1.csv", "pronation/trial_2.csv", "P01_resting.csv")]
    motions = [{event.motion for event in item.events} for item in with_labels(paths, ReadOptions(labels="names"))]
    assert motions == [{"power_grip"}, {"pronation"}, set()]
    (tmp_path / "pronation/trial_2_events.tsv").write_text("onset\tduration\ttrial_type\n1\t2\tpronation\n")
    coded = table(tmp_path / "coded.csv", label=CODES)  # beside tables, its codes would be further motions
    assert [item.path for item in with_labels([*paths, coded], ReadOptions())] == [*paths[1:], coded]


def test_ninapro_files_give_a_fitted_model_in_one_command(cli, tmp_path):
    motions = ["wrist_flexion", "pronation"]
    for number, motion in enumerate(motions, 1):
        recording, events = made([motion] * 3, number)
        emg = recording.emg().read().T
        codes = np.zeros((len(emg), 1), "u1")
        for event in events:
            codes[round(2000 * event.onset_s) : round(2000 * event.end_s)] = number
        variables = {"emg": emg, "glove": emg, "stimulus": np.roll(codes, 5000), "restimulus": codes[:-1], "subject": 1}
        savemat(tmp_path / f"S1_E{number}_A1.mat", variables | {"repetition": codes})
    flags = ("calibrate", "--source", tmp_path, "--rate", 2000, "--unit", "mV", "--json")
    verdict = cli(*flags, "--label-map", "0=rest,1=wrist_flexion,2=pronation", "--out", tmp_path / "a.onnx").json
    assert verdict["good"]
    assert verdict["motions"] == motions
    names = [f"EMG {number + 1}" for number in range(16)]
    later = Recording.from_array(made(motions[::-1], 5)[0].emg().read(), 2000, names, "mV")
    found = Detector(tmp_path / "a.onnx").detect(later)
    assert [event.motion for event in found] == motions[::-1]
    cli(*flags, "--label-map", "3=grip").refuses("S1_E1_A1.mat", '"3"')
    renames = ",".join(f"{name}={own}" for name, own in zip(names, recording.emg().names, strict=True))
    # Codes say nothing to a model that has other motions, so its calibration goes on as it would with no labels.
    result = cli(*flags, "--weights", "simulated", "--channel-map", renames)
    assert not result.json["used_labels"]
    assert "--label-map" in result.err
    recordings = [read(path, rate_hz=2000, label_map={1: "a", 2: "b"}) for path in sorted(tmp_path.glob("*.mat"))]
    assert emgvision.calibrate(recordings, tmp_path / "b.onnx").motions == ("a", "b")


def noraxon(path, name, unit, rate_hz, start_s, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    head = f'type,name,time_units,begin_time,frequency,count,units\nsignal,"{name}",s,{start_s},{rate_hz},9,{unit}\n'
    rows = np.c_[start_s + np.arange(len(values)) / rate_hz, values]
    np.savetxt(path, rows, "%.4f", ",", header=f"{head}\ntime,value", comments="")


def test_the_files_of_a_trial_are_joined_by_their_clocks(cli, tmp_path):
    trial, out = tmp_path / "study/sub-01/lift", tmp_path / "joined"
    noraxon(trial / "1.csv", "biceps", "uV", RATE, 0, EMG)
    noraxon(trial / "triceps.csv", "", "uV", RATE, 0.5, EMG[RATE // 2 :] / 2)
    noraxon(
        trial / "3.csv", "Elbow Flexion RT", "deg", 100, 1, np.arange(100, 1000) / 100
    )  # as many degrees as seconds
    assert "have one muscle each" in cli("annotate", trial, "--motions", "lift", "--out", tmp_path / "apart").err
    (joined,) = cli("join", tmp_path / "study", "--out", out, "--json").json["files"]
    recording = read(out / "sub-01/lift_emg.npz")
    assert (joined["emg"], joined["angles"]) == (["biceps", "triceps"], ["Elbow Flexion RT"])
    np.testing.assert_allclose(recording.emg().read(), [EMG[250:], EMG[250:] / 2], atol=1e-3)
    (angle,) = recording.of_kind("angle")
    assert np.isnan(angle.samples[:50]).all()
    assert (angle.rate_hz, angle.samples[:][250]) == (100, 3)
    cli("join", tmp_path / "study", "--out", out).refuses("never overwritten")
    noraxon(trial / "4.csv", "deltoid", "uV", RATE, 60, EMG)
    cli("join", *trial.iterdir(), "--out", tmp_path / "a.npz").refuses("not of one trial")

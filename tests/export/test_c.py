import ctypes
import json
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
import onnxruntime
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgvision
from emgvision import EmgvisionError, Recording, read
from emgvision.control.joints.joint_map import read_joint_map
from emgvision.control.rules import Policy
from emgvision.control.starting import controller_of
from emgvision.control.step import Signal, Step
from emgvision.data.public import store
from emgvision.decision import STATES
from emgvision.exporting.c import source as c_source
from emgvision.exporting.c.build import build, run_program
from emgvision.exporting.c.memory import Buffer, place
from emgvision.exporting.c.statements import program_of
from emgvision.exporting.job import Export
from emgvision.exporting.stream_graph import run_graph
from emgvision.io import ReadOptions
from emgvision.model.files import locate_model, shipped_models
from emgvision.model.graphs.tracer import traced
from emgvision.model.model import open_model
from tests.people import made, tone_of
from tests.streaming import EXAMPLES, WITHOUT_THE_EXTRA, lines

pytestmark = pytest.mark.skipif(not shutil.which("gcc") or sys.platform != "linux", reason="this needs GCC on Linux")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-Wconversion"]
SANITIZED = [*STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
ODD_NAME = 'up */ "x" \\ ??/ é'
THREE_MODES = """
[joints.wrist]
range_deg = [-50, 45]
speed_deg_s = 120
mode = "follow"
motions = { wrist_flexion = 1, wrist_extension = -1 }
[joints.forearm]
range_deg = [-30, 40]
rest_deg = 5
speed_deg_s = 45
mode = "velocity"
motions = { pronation = -1, supination = 1 }
[joints.elbow]
range_deg = [0, 120]
rest_deg = 10
speed_deg_s = 90
return_to_rest = true
motions = { elbow_flexion = 1 }
"""


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A fitted model of four sensors, in volts about the middle of a converter's range, and its export for a board."""
    folder, names = tmp_path_factory.mktemp("c"), {"wrist_flexion": ODD_NAME, "wrist_extension": "down"}
    recording, events = made([*names] * 3, 0)
    samples = recording.emg(["EMG FCR", "EMG ECR", "EMG biceps", "EMG triceps"]).read() / 2 + 1.65
    events = [emgvision.Event(e.onset_s, e.duration_s, names[e.motion]) for e in events]
    emgvision.calibrate(Recording.from_array(samples, 2000, list("abcd"), "V"), folder / "m.onnx", events=[events])
    (folder / "j.toml").write_text(
        f"[joints.j]\nrange_deg = [-90, 90]\nrest_deg = 3\nspeed_deg_s = 30\nmode = 'velocity'\n"
        f"motions = {{ '{ODD_NAME}' = 1, down = -1 }}",
        encoding="utf-8",
    )
    flags = ["--weights", folder / "m.onnx", "--input", "stream", "--joints", folder / "j.toml", "--json"]
    command = [sys.executable, "-c", WITHOUT_THE_EXTRA, "export", *flags, "--out", folder / "arm.c"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    subprocess.run(["gcc", *STRICT, "-c", "-fPIC", "arm.c"], cwd=folder, check=True)
    return folder, samples, events, result


@pytest.mark.slow
def test_the_c_and_the_graph_move_the_joints_as_stream_does_in_all_modes_and_in_faults(cli, model, trial, tmp_path):
    from emgvision.model.model import save_calibrated

    emg = read(trial).emg()
    samples = emg.read(0, 76_000)
    samples[0, 20_000:20_500], samples[3, 41_000:41_400], samples[5, 60_000:60_300] = np.nan, 0, np.inf
    np.savez(tmp_path / "a.npz", emg=samples.T, rate_hz=2000, names=emg.names)
    save_calibrated(model, tmp_path / "m.onnx")
    (tmp_path / "j.toml").write_text(THREE_MODES)
    flags = ("--joints", tmp_path / "j.toml", "--no-wait", "--to", tmp_path / "out", "--unit", "mV", "--rate", 2000)
    assert cli("stream", "--weights", tmp_path / "m.onnx", "--source", tmp_path / "a.npz", *flags).status == 0
    card, streamed = model.card, lines(tmp_path / "out")[:-1]
    joints = read_joint_map(tmp_path / "j.toml", card.classes, card)
    step = Step(card, open_model(tmp_path / "m.onnx").fit_for(None), Signal(2000, "mV"), Policy(), joints)
    source = c_source.source_of(step, tmp_path / "arm.c")
    expected_deg = np.array([list(line["joints"].values()) for line in streamed])
    assert (np.ptp(expected_deg, axis=0) > 30).all()
    assert {"nan", "dropout"} <= {line["state"] for line in streamed}
    for outputs in (
        run_program(build(source, "gcc", tmp_path, SANITIZED), source, samples),
        run_graph(onnxruntime.InferenceSession(step.graph()), samples),
    ):
        commanded = [{m for m, on in zip(card.classes, row, strict=True) if on} for row in outputs["active"]]
        assert commanded == [{one["motion"] for one in line["motions"]} for line in streamed]
        assert [STATES[int(status)] for status in outputs["status"][:, 0]] == [line["state"] for line in streamed]
        np.testing.assert_allclose(outputs["joints_deg"], expected_deg, atol=0.1)
        levels = [list((line["activation"] or dict.fromkeys(card.classes, 0)).values()) for line in streamed]
        np.testing.assert_allclose(outputs["activation"], levels, atol=0.02)


def test_it_proves_itself_with_no_torch_on_vectors_that_hold_everything(small):
    folder, _, _, result = small
    vectors = pandas.read_csv(folder / "arm.test-output.tsv", sep="\t")
    assert result["c_agreement"] == 1
    assert set(vectors["status"]) == set(range(STATES.index("nan") + 1))
    assert (vectors.filter(like="active").sum() > 10).all()
    assert vectors["unknown"].sum() > 10
    assert np.ptp(vectors["joints_deg j"]) > 10
    assert vectors["status"].iloc[-1] == 0


def test_the_decider_carries_its_credit_and_terms_into_every_file(small):
    folder = small[0]
    models = [folder / "m.onnx", *map(locate_model, shipped_models())]
    texts = [(folder / name).read_text().replace("\n * ", " ") for name in ("arm.c", "arm.h")]
    texts += [onnxruntime.InferenceSession(path).get_modelmeta().custom_metadata_map["emgvision"] for path in models]
    for text in texts:
        assert "Ortiz-Catalan" in text
        assert "LGPL-3.0" in text


def test_it_needs_no_heap_no_file_and_no_doubles_and_has_no_state_of_its_own(small):
    symbols = [
        line.split()[-2:] for line in subprocess.check_output(["nm", small[0] / "arm.o"], text=True).splitlines()
    ]
    needed = {name for kind, name in symbols if kind == "U"} - {"_GLOBAL_OFFSET_TABLE_", "__stack_chk_fail"}
    assert needed <= {"expf", "logf", "sqrtf", "tanhf", "memset", "memcpy"}
    assert all(name.endswith("_names") for kind, name in symbols if kind in "bBdD")
    refused = subprocess.run(
        ["gcc", "-ffast-math", "-fsyntax-only", small[0] / "arm.c"], capture_output=True, text=True
    )
    assert refused.returncode
    assert "NaNs" in refused.stderr


class Decision(ctypes.Structure):
    _fields_ = [
        *(("status", ctypes.c_int), ("unknown", ctypes.c_bool), ("active", ctypes.c_bool * 2)),
        *((name, ctypes.c_float * 2) for name in ("scores", "effort", "peak_deg")),
        ("joint_deg", ctypes.c_float),
        ("activation", ctypes.c_float * 2),
    ]


def test_two_arms_run_side_by_side_and_a_spoiled_state_stops_recovers_and_moves_no_joint(small):
    folder, samples, events, result = small
    subprocess.run(["gcc", "-shared", "arm.o", "-o", "arm.so", "-lm"], cwd=folder, check=True)
    arm, size = ctypes.CDLL(str(folder / "arm.so")), result["samples"]
    assert {name.decode() for name in (ctypes.c_char_p * 2).in_dll(arm, "arm_motion_names")} == {ODD_NAME, "down"}
    states, rows = np.ones((3, round(250 * result["state_kb"])), np.float32), []
    pointers = [ctypes.c_void_p(state.ctypes.data) for state in states]
    for pointer in pointers:
        arm.arm_reset(pointer)
    arm.arm_set_joints(pointers[2], (ctypes.c_float * 1)(-20))
    spoiled_at = round((events[0].end_s - 0.5) * 2000 / size)
    for step in range(round(events[3].end_s * 2000 / size)):
        if step == spoiled_at:
            states[1, 100:200] = np.nan, np.inf, -np.inf, 1e38, *[0] * 96
        emg, decisions = np.ascontiguousarray(samples[:, step * size :][:, :size], "f"), [Decision() for _ in states]
        for pointer, decision in zip(pointers, decisions, strict=True):
            arm.arm_step(pointer, ctypes.c_void_p(emg.ctypes.data), ctypes.byref(decision))
        rows.append([(one.status, any(one.active), one.joint_deg) for one in decisions])
    sound, spoiled, moved = np.array(rows).transpose(1, 2, 0)
    assert sound[0, spoiled_at] == 0
    assert spoiled[0, spoiled_at] == STATES.index("nan")
    assert spoiled[1, -20:].all()
    assert set(spoiled[2, spoiled_at - 1 : spoiled_at + 40]) == {sound[2, spoiled_at - 1]} != {3}
    np.testing.assert_allclose(moved[2], sound[2] - 23, atol=1e-3)


@pytest.fixture(scope="module")
def pushing(small):
    subprocess.run(["gcc", "-O1", "-shared", "-fPIC", "arm.c", "-o", "pushing.so", "-lm"], cwd=small[0], check=True)
    arm = ctypes.CDLL(str(small[0] / "pushing.so"))
    arm.arm_push.restype = ctypes.c_bool
    return arm


def new_state(result):
    return (ctypes.c_float * round(250 * result["state_kb"]))()


def push(arm, state, samples):
    rows, decision = np.ascontiguousarray(samples.T, "f"), Decision()
    return [decision] * arm.arm_push(state, ctypes.c_void_p(rows.ctypes.data), len(rows), ctypes.byref(decision))


@settings(max_examples=12)
@given(st.lists(st.integers(0, 48), min_size=1, max_size=9).filter(sum))
def test_pushing_any_counts_of_samples_gives_the_decisions_of_whole_steps(small, pushing, counts):
    _, samples, events, result = small
    size, steps = result["samples"], round(events[0].end_s * 2000 / result["samples"])
    samples, state, expected, pushed = samples[:, : steps * size], new_state(result), [], []
    for emg in np.split(samples.astype("f"), steps, axis=1):
        expected.append(Decision())
        emg = emg.copy(order="C")
        pushing.arm_step(state, ctypes.c_void_p(emg.ctypes.data), ctypes.byref(expected[-1]))
    assert any(any(decision.active) for decision in expected)
    state = new_state(result)
    for chunk in np.split(samples, np.cumsum(counts * (2 * steps * size // sum(counts))), axis=1):
        pushed += push(pushing, state, chunk)
    assert list(map(bytes, pushed)) == list(map(bytes, expected))


def test_a_switch_that_is_let_go_while_a_step_is_under_way_is_not_lost_and_a_gap_drops_that_step(small, pushing):
    _, samples, _, result = small
    state, size, states = new_state(result), result["samples"], []
    for step in range(4):
        assert not push(pushing, state, samples[:, step * size :][:, :size])
        if step == 1:
            pushing.arm_enable(state, False)
        if step == 3:
            pushing.arm_restart(state)
        states.append([STATES[one.status] for _ in range(30) for one in push(pushing, state, samples[:, :0])])
    assert states == [["starting"], ["starting"], ["disabled"], []]


def test_the_size_of_the_state_is_as_the_export_says(small):
    program = f'#include "arm.h"\nchar same[sizeof(arm_state) == {round(1000 * small[3]["state_kb"])} ? 1 : -1];'
    subprocess.run(["gcc", "-fsyntax-only", "-I.", "-xc", "-"], input=program.encode(), cwd=small[0], check=True)


@pytest.mark.parametrize("measured_deg", [np.nan, np.inf, 95, -1000])
def test_a_bad_measurement_is_a_stop_that_moves_no_joint_until_a_good_one_comes(small, measured_deg):
    folder, samples, events, result = small
    subprocess.run(["gcc", "-shared", "arm.o", "-o", "measured.so", "-lm"], cwd=folder, check=True)
    arm, size = ctypes.CDLL(str(folder / "measured.so")), result["samples"]
    state, rows = new_state(result), []
    bad_at, good_at = (round(event.end_s * 2000 / size) for event in (events[0], events[2]))
    for step in range(round(events[4].end_s * 2000 / size)):
        if step in (0, bad_at, good_at):
            arm.arm_set_joints(state, (ctypes.c_float * 1)({0: 40, bad_at: measured_deg, good_at: -10}[step]))
        if step == bad_at + 20:
            arm.arm_restart(state)
        emg, decision = np.ascontiguousarray(samples[:, step * size :][:, :size], "f"), Decision()
        arm.arm_step(state, ctypes.c_void_p(emg.ctypes.data), ctypes.byref(decision))
        rows.append((decision.status, any(decision.active), decision.joint_deg))
    status, active, joint_deg = np.array(rows).T
    assert set(status[bad_at:good_at]) == {STATES.index("bad_joints")}
    assert not active[bad_at:good_at].any()
    assert joint_deg[bad_at - 1] > 50
    assert joint_deg[bad_at:good_at] == pytest.approx(joint_deg[bad_at - 1], abs=1e-4)
    assert (joint_deg[good_at], status[-1]) == (-10, 0)


def test_a_rest_that_is_taken_anew_in_c_takes_a_tone_away_and_outlasts_a_gap(small):
    folder, samples, events, result = small
    subprocess.run(["gcc", "-shared", "arm.o", "-o", "rested.so", "-lm"], cwd=folder, check=True)
    arm, size = ctypes.CDLL(str(folder / "rested.so")), result["samples"]
    tone = tone_of(Recording.from_array(samples - 1.65, 2000, list("abcd"), "V"), events[::2], 20_000)
    state, rows = new_state(result), []
    for step in range(400):
        if step in (100, 300):
            (arm.arm_take_rest if step == 100 else arm.arm_restart)(state)
        emg, decision = np.ascontiguousarray(1.65 + 0.6 * tone[:, step * size :][:, :size], "f"), Decision()
        arm.arm_step(state, ctypes.c_void_p(emg.ctypes.data), ctypes.byref(decision))
        rows.append((STATES[decision.status], any(decision.active), max(decision.activation)))
    states, active, activation = zip(*rows, strict=True)
    assert [state for state, _ in groupby(states[100:])] == ["taking_rest", "ok", "starting", "ok"]
    assert not any(active[100:])
    assert np.median(activation[200:300]) < 0.05


@pytest.mark.slow
def test_the_graph_the_c_the_controller_and_the_stream_all_stop_for_good_on_a_turned_band(cli, real, tmp_path):
    folder = real / "shift/sub-12"
    emgvision.calibrate(folder / "calibration", model := tmp_path / "m.onnx")
    turned = sorted(folder.glob("shifted/*.edf"))[-1]
    cli("stream", "--weights", model, "--source", turned, "--no-wait", "--to", tmp_path / "out")
    streamed, samples = [line["state"] for line in lines(tmp_path / "out")[:-1]], read(turned).emg().read()
    assert set(streamed[streamed.index("sensors_moved") :]) == {"sensors_moved"}
    assert [decision.state for decision in emgvision.Controller(model, rate_hz=200).push(samples)] == streamed
    flags = ("export", "--weights", model, "--input", "stream", "--data", folder / "calibration", "--json", "--out")
    cli(*flags, tmp_path / "arm.onnx")
    outputs = run_graph(onnxruntime.InferenceSession(tmp_path / "arm.onnx"), samples)
    assert [STATES[int(status)] for status in outputs["status"][:, 0]] == streamed
    assert not outputs["active"][streamed.index("sensors_moved") :].any()

    result = cli(*flags, tmp_path / "arm.c").json
    subprocess.run(["gcc", "-shared", "-fPIC", "arm.c", "-o", "arm.so", "-lm"], cwd=tmp_path, check=True)
    arm, state = ctypes.CDLL(str(tmp_path / "arm.so")), new_state(result)
    decision, size, states = (ctypes.c_int * 64)(), result["samples"], []
    for step in range(len(streamed)):
        if step == len(streamed) - 1:
            arm.arm_restart(state)  # a gap does not end it
        emg = np.ascontiguousarray(samples[:, step * size :][:, :size], "f")
        arm.arm_step(state, ctypes.c_void_p(emg.ctypes.data), decision)
        states.append(STATES[decision[0]])
    assert states == streamed


@pytest.fixture(scope="module")
def sketch(small):
    """Runs it, with the times of teensy/Arduino.h. Gives the states that it printed, and the joint's angles."""
    folder, samples, _, _ = small
    flags = ["-Wall", "-Wextra", "-Werror", "-Wno-address", f"-I{Path(__file__).with_name('teensy')}", "-I."]
    files = ["arm.o", "-x", "c++", EXAMPLES / "teensy/teensy.ino"]
    subprocess.run(["g++", *flags, "-o", "sketch", *files], cwd=folder, check=True)

    def run(released=99, held_again=99, deaf=99, timer_dead=99, hung=99):
        command = [folder / "sketch", *map(str, (released, held_again, deaf, timer_dead, hung))]
        said = subprocess.check_output(command, input=samples.T.astype("f").tobytes()).decode()
        states, angles = zip(*map(str.split, said.splitlines()), strict=True)
        return states, np.array(angles, float)

    return run


def test_the_sketch_moves_its_joint_until_the_switch_is_let_go_and_notices_a_stall(small, sketch):
    events = small[2]
    states, angles = sketch(released=events[0].end_s - 0.3, timer_dead=events[1].end_s, hung=events[1].end_s + 0.3)
    assert [state for state, _ in groupby(states)] == ["disabled", "starting", "ok", "disabled", "stalled", "reset"]
    assert set(angles[states.index("disabled", states.index("ok")) - 1 : -1]) == {angles[-2]}
    assert angles[-2] > 15


def test_the_sketch_takes_the_joints_places_anew_and_never_waits_for_the_computer(small, sketch):
    events = small[2]
    states, angles = sketch(released=events[0].end_s, held_again=events[1].end_s, deaf=events[3].end_s)
    again = len(states) - states[::-1].index("disabled")
    assert angles[states.index("ok", again)] == pytest.approx(-40, abs=1)


@pytest.mark.slow
def test_a_failed_write_leaves_the_earlier_export_whole(cli, small, tmp_path, monkeypatch):
    flags = ("export", "--weights", small[0] / "m.onnx", "--input", "stream", "--out", tmp_path / "a.c")
    for name in ("a.c", "a.h"):
        (tmp_path / name).write_text("earlier")
    (tmp_path / "a.test-output.tsv").mkdir()
    monkeypatch.setattr("emgvision.exporting.job.find_compiler", lambda: None)
    cli(*flags).refuses("a.test-output.tsv")
    assert {path.name: path.read_text() for path in tmp_path.iterdir() if path.is_file()} == dict.fromkeys(
        ("a.c", "a.h"), "earlier"
    )


@pytest.mark.parametrize(("stem", "name"), [("2nd arm-é", "emg_2nd_arm"), ("math", "emg_math"), ('a"b', "a_b")])
@pytest.mark.slow
def test_any_file_name_gives_code_that_compiles(small, tmp_path, stem, name):
    model = open_model(small[0] / "m.onnx")
    step = controller_of(model, model.fit_for(None), Signal(2000, "V"), Policy()).step
    source = c_source.source_of(step, tmp_path / f"{stem}.c")
    (tmp_path / f"{stem}.c").write_text(source.code)
    (tmp_path / source.header_name).write_text(source.header)
    subprocess.run(["gcc", *STRICT, "-I.", "-fsyntax-only", f"{stem}.c"], cwd=tmp_path, check=True)
    assert f"void {name}_step(" in source.header


@pytest.mark.slow
def test_c_that_differs_is_not_written_and_with_no_compiler_it_says_so(cli, small, tmp_path, monkeypatch):
    from emgvision.exporting.c import statements as c_statements

    flags = ("export", "--weights", small[0] / "m.onnx", "--out", tmp_path / "a.c")
    cli(*flags, "--input", "image").refuses("--input stream")
    with monkeypatch.context() as patch:
        patch.setitem(c_statements._EXPRESSIONS, "Exp", "expf(1.1f * {})")
        with pytest.raises(EmgvisionError, match="the C differs from the original"):
            Export(str(small[0] / "m.onnx"), tmp_path / "a.c", "stream", options=ReadOptions()).run()
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    result = cli(*flags, "--input", "stream", "--json")
    assert result.json["c_agreement"] is None
    assert "no C compiler" in result.err
    assert (tmp_path / "a.h").exists()


@pytest.mark.slow
def test_a_model_of_an_earlier_release_becomes_c_too(cli, tmp_path):
    source = store(tmp_path / "a", *made(["wrist_flexion", "pronation"], 1))
    flags = ("--input", "stream", "--out", tmp_path / "old.c", "--data", source.parent, "--json")
    assert cli("export", "--weights", Path(__file__).parents[1] / "stored/v3", *flags).json["c_agreement"] > 0.998


@settings(max_examples=8)
@given(st.integers(0, 99), st.integers(1, 14), st.integers(1, 300), st.integers(1, 70), st.sampled_from(["f2", "f4"]))
def test_products_in_c_are_those_of_numpy(tmp_path_factory, seed, rows, inner, columns, precision):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("product")
    matrix = rng.normal(size=(inner, columns)) * (rng.random((inner, columns)) < rng.choice([0, 0.1, 1, 1]))
    matrix, left = matrix.astype(precision).astype("f"), rng.normal(size=(rows, inner)).astype("f")

    def products(a):
        parts = a @ matrix, matrix.T @ a.transpose(1, 0), a @ a.transpose(1, 0), a @ (2 * a).transpose(1, 0)
        return {"out": np.concatenate([part.reshape(1, -1) for part in parts], axis=1)}

    program = program_of(traced(products, {"a": left}), {"a": "a"}, {"out": "out"})
    kernels = c_source.templates().get_template("products.c.jinja").render(program=program)
    body = "\n".join(statement for part in program.parts for statement in part)
    (folder / "p.c").write_text(
        f"#include <stdint.h>\n#include <string.h>\n{program.constants}\n{kernels}\n"
        f"void run(const float *a, float *out) {{ static float s[{program.scratch}];\n{body}\n}}"
    )
    subprocess.run(["gcc", "-shared", "-fPIC", "p.c", "-o", "p.so"], cwd=folder, check=True)
    found = np.empty_like(expected := products(left)["out"])
    ctypes.CDLL(str(folder / "p.so")).run(*(ctypes.c_void_p(one.ctypes.data) for one in (left, found)))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(0, 20), st.integers(0, 8)), max_size=30))
def test_values_that_are_in_use_together_never_share_memory(uses):
    buffers = [Buffer("s", size, 0, first, first + length) for size, first, length in uses]
    total = place(buffers)
    for moment in range(30):
        live = [one for one in buffers if one.first_use <= moment <= one.last_use]
        places = [at for one in live for at in range(one.offset, one.offset + one.size)]
        assert len(set(places)) == len(places)
        assert max(places, default=0) < total

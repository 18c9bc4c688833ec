"""The tutorials' commands work word for word. `make docs` checks the links."""

import os
import re
import shlex
import subprocess
import sys
import urllib.request
from pathlib import Path

import onnxruntime
import pytest

from emgvision import read_events
from tests.streaming import lines
from tools.tutorials import blocks_of, commands_of, serves_page

pytestmark = pytest.mark.slow


def page_of(arguments):
    """Start a command that serves a page, and give that page. Its browser is a program that does nothing."""
    browser = f"{shlex.quote(Path(sys.executable).as_posix())} -c pass %s"
    command, environment = [sys.executable, "-m", "emgvision", *arguments], os.environ | {"BROWSER": browser}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as answer:
                return answer.read().decode()
        finally:
            process.kill()


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Runs commands in an empty folder, and gives what each has said or served."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        if serves_page(command):
            return page_of(command)
        result = cli(*command)
        assert result.status == 0, result.err
        return result.out + result.err

    return lambda *commands: {command[0]: run(command) for command in commands}


def test_the_first_sitting(follow):
    """tests/web/test_sitting.py presses the page's buttons. Here the same cues come in the terminal."""
    record, export = commands_of("first-sitting.md")
    assert "record.js" in follow(record)["record"]
    follow([*record, "--motions", "pronation,supination", "--until-good", "--no-wait"])
    assert "Checked and written" in follow(export)["export"]
    assert onnxruntime.InferenceSession("controller.onnx").get_inputs()[0].shape[0] == 16


def test_from_exports_to_a_detector_with_angles(follow, monkeypatch):
    monkeypatch.setattr("emgvision.training.run.DEFAULT_EPOCHS", 5)
    said = follow(*commands_of("detector.md"))
    assert said["annotate"].count("12 label(s)") == 5
    assert 'id="canvas"' in said["label"]
    assert "simulated" in said["train"]
    (table,) = Path("found").glob("*_events.tsv")
    events = read_events(table)
    motions = [f"{joint}_{way}" for joint in ("elbow", "wrist") for way in ("extension", "flexion")]
    assert sorted(event.motion for event in events) == sorted(3 * motions)
    assert next(Path("found").glob("*_angles.tsv")).read_text().startswith("time")
    assert all(20 < event.angle_deg < 140 for event in events)
    follow(["annotate", "exports/test", "--joint", "elbow=biceps,FCR", "--joint", "wrist=FCR,hand", "--out", "true"])
    true = read_events(next(Path("true").glob("*_events.tsv")))
    assert [event.angle_deg for event in events] == pytest.approx([event.angle_deg for event in true], abs=15)


def test_from_a_model_to_an_assisted_joint(follow):
    (joint_map,) = blocks_of("assisted-joint.md", "toml")
    Path("joints.toml").write_text(joint_map, encoding="utf-8")
    said = follow(*commands_of("assisted-joint.md"))
    assert "The calibration is good." in said["record"]
    assert "practice.js" in said["practice"]
    torques_nm = [decision["torques_nm"]["elbow"] for decision in lines(Path("torques.jsonl"))]
    assert 1 < max(torques_nm) <= 6
    assert -6 <= min(torques_nm) < -0.5
    assert "#define ARM_ASSISTS 1u" in Path("arm.h").read_text()

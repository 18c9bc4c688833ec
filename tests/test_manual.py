"""The README's journeys work word for word, and the manual's links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import onnxruntime

from emgvision.io.events_table import read_events
from emgvision.training.angles import curve
from emgvision.training.decider import loop as decider_loop
from emgvision.training.loop import Trainer
from tests.people import f1, made

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("weights/*/README.md"), *ROOT.glob("datasets/*.md")]


def journey(first):
    """The commands of the README's block that begins with the command `first`."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    (block,) = (block for block in blocks if block.startswith(f"emgvision {first} "))
    return [shlex.split(line, comments=True)[1:] for line in block.splitlines()]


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


def test_the_first_sitting_opens_its_page(tmp_path, monkeypatch):
    """tests/web/test_sitting.py goes on from there."""
    monkeypatch.chdir(tmp_path)
    (record,) = journey("record")
    assert "record.js" in page_of(record)


def test_the_journey_from_exports_to_a_controller(cli, tmp_path, monkeypatch, takes):
    """Its minutes pass as on a very slow machine."""
    takes(Trainer, "_step", 3)
    takes(decider_loop, "episode_loss", 3)
    takes(curve, "curve_loss", 1)
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["exports/a.csv", "exports/b.csv", "new-recordings/c.csv"]):
        recording, truth = made(["wrist_flexion", "wrist_extension"] * 3, seed)
        samples = recording.emg(["EMG FCR", "EMG ECR"]).read()
        Path(name).parent.mkdir(exist_ok=True)
        table = np.column_stack([np.arange(samples.shape[1]) / 2000, *samples])
        np.savetxt(name, table, "%.4f", ",", header="time (s),flexor (mV),extensor (mV)", comments="")
    for command in journey("annotate"):
        if command[0] == "label":
            assert 'id="canvas"' in page_of(command)
        else:
            result = cli(*command)
            assert result.status == 0, result.err
    assert f1(truth, read_events(Path("found/c_events.tsv"))) > 0.8
    assert onnxruntime.InferenceSession("controller.onnx").get_inputs()[0].shape[0] == 2


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert broken == []

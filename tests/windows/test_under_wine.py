"""A user's way through the built wheel, in the Windows build of Python. `make test-windows` sets that up."""

import json
import os
import re
import socket
import subprocess
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

from emgvision import read, read_events
from tests.people import f1
from tests.streaming import JOINTS, lines

HOME = os.environ.get("EMGVISION_WINDOWS")
pytestmark = [pytest.mark.skipif(not HOME, reason="`make test-windows` runs these"), pytest.mark.slow]
MOTIONS = "wrist_flexion,wrist_extension,pronation,supination"
OVERRIDES = "ucrtbase,msvcp140,msvcp140_1,vcruntime140,vcruntime140_1=n,b;winedbg.exe,explorer.exe=d;mscoree,mshtml="


class Windows:
    """Runs programs in a folder whose name has spaces, and letters that no one code page holds."""

    def __init__(self, parent):
        self.folder = parent / "Jörg's 研究 données"
        self.folder.mkdir()
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        self.environment |= {"WINEPREFIX": f"{HOME}/wine", "WINEDLLOVERRIDES": OVERRIDES, "WINEDEBUG": "-all"}
        self.environment |= {"LC_ALL": "C.UTF-8", "WINEPATH": f"Z:{HOME}/python/Library/bin"}

    @contextmanager
    def started(self, *arguments):
        command, pipe = ["wine", f"{HOME}/python/python.exe", *map(str, arguments)], subprocess.PIPE
        with subprocess.Popen(
            command, cwd=self.folder, env=self.environment, stdin=pipe, stdout=pipe, stderr=pipe
        ) as run:
            try:
                yield run
            finally:
                run.kill()

    def python(self, *arguments, status=0):
        with self.started(*arguments) as run:
            out, err = (text.decode(errors="replace") for text in run.communicate(timeout=120))
        assert "Traceback" not in err, err
        assert run.returncode == status, err
        return out if status == 0 else err

    def __call__(self, *arguments):
        return json.loads(self.python("-m", "emgvision", *arguments, "--json"))

    @contextmanager
    def serving(self, *arguments):
        with self.started("-m", "emgvision", *arguments, "--json") as run:
            line = run.stdout.readline()
            assert line, run.stderr.read()
            yield json.loads(line)


@pytest.fixture(scope="module")
def windows(tmp_path_factory):
    own = Windows(tmp_path_factory.mktemp("windows"))
    # Wine's own programs start now and stay. Else the first command would start them, and they would hold its pipes.
    for command in (["wineserver", "--persistent=600"], ["wine", "cmd", "/c", "exit"]):
        subprocess.run(command, env=own.environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    yield own
    subprocess.run(["wineserver", "--kill"], env=own.environment)


@pytest.fixture(scope="module")
def calibrated(windows):
    """A sitting of the simulated wearer, and its model."""
    windows(
        "record", "--source", "simulated", "--out", "séance 1", "--motions", MOTIONS, "--person", "Zoë", "--no-wait"
    )
    assert windows("calibrate", "--source", "séance 1", "--out", "modèle à moi.onnx")["good"]
    (recording,) = (windows.folder / "séance 1").glob("*_emg.csv")
    return "modèle à moi.onnx", recording


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return min(probe.getsockname()[1], 65000)


def test_it_is_the_wheel_that_runs_and_on_windows(windows):
    said = windows.python("-c", "import sys, emgvision; print(sys.platform, ascii(emgvision.__file__))")
    assert said.startswith("win32")
    assert "site-packages" in said


def test_it_records_and_streams_from_the_trigno_stand_in(windows, calibrated):
    with windows.serving("simulate", "--serve", "--port", free_port()) as stand_in:
        flags = ("--motions", "pronation", "--repetitions", 1, "--hold", 1.5, "--no-browser")
        assert windows("record", "--source", stand_in["source"], "--out", "en direct", *flags)["events"] == 1
        live = ("--source", stand_in["source"], "--seconds", 2, "--to", "à chaud.jsonl")
        assert windows("stream", "--weights", "simulated", *live)["decisions"] > 20
    (path,) = (windows.folder / "en direct").glob("*_emg.csv")
    assert len(read(path).emg().names) == 16


def test_it_detects_with_pictures(windows, calibrated):
    model, recording = calibrated
    truth = read_events(next(recording.parent.glob("*_events.tsv")))
    for weights, out in ((model, "trouvé"), ("simulated", "boîtes")):
        windows("detect", "--weights", weights, "--source", "séance 1", "--out", out)
        assert f1(truth, read_events(next((windows.folder / out).glob("*_events.tsv")))) > 0.8
        assert next((windows.folder / out).glob("*.png")).read_bytes().startswith(b"\x89PNG")


def test_it_streams_to_joints_and_its_words_reach_a_pipe(windows, calibrated):
    model, recording = calibrated
    (windows.folder / "épaule.toml").write_bytes(Path(JOINTS).read_bytes())
    flags = ("--source", recording.relative_to(windows.folder), "--joints", "épaule.toml", "--no-wait", "--seconds", 30)
    assert "decisions over" in windows.python(
        "-m", "emgvision", "stream", "--weights", model, *flags, "--to", "研究.jsonl"
    )
    decisions = lines(windows.folder / "研究.jsonl")
    assert len({decision["motion"] for decision in decisions}) > 2
    assert decisions[-1]["state"] == "ended"


def test_it_exports_c_that_is_the_same_text_on_any_system(windows, calibrated):
    result = windows("export", "--weights", calibrated[0], "--out", "bras droit é.c")
    assert result["agreement"] == 1
    assert result["vector_motions"] == MOTIONS.split(",")
    subprocess.run(["gcc", "-fsyntax-only", "bras droit é.c"], cwd=windows.folder, check=True)


def test_it_serves_a_page_and_a_second_server_cannot_take_its_port(windows, calibrated):
    with windows.serving("label", "séance 1", "--no-browser", "--port", port := free_port()) as served:
        fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        assert b'id="canvas"' in fetch(served["url"], timeout=60).read()
        assert fetch(served["url"] + "main.js").headers.get_content_type() == "text/javascript"
        assert re.search(r"_emg\.csv", fetch(served["url"] + "api/folder").read().decode())
        second = ("-m", "emgvision", "label", "séance 1", "--no-browser", "--port", port)
        assert f"Port {port} cannot be opened" in windows.python(*second, status=1)


CLOSING = """
import os, sys, threading, time
from emgvision.cli import main, signals

def close():  # Wine has no console to close, so this does what Windows then does.
    while not signals._HANDLERS:
        time.sleep(0.05)
    time.sleep(1)
    signals._HANDLERS[-1](2)
    os._exit(7)

threading.Thread(target=close).start()
main(sys.argv[1:])
"""


def test_closing_the_console_sends_a_last_stop(windows):
    flags = ("stream", "--weights", "simulated", "--source", "simulated", "--to", "fermé.jsonl")
    windows.python("-c", CLOSING, *flags, status=7)
    assert lines(windows.folder / "fermé.jsonl")[-1]["state"] == "interrupted"

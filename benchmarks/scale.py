"""Time and memory on large simulated inputs, on Linux.

python benchmarks/scale.py [start] [detect] [train] [csv] [label]
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from tables import table

import emgvision
from emgvision.data.simulator import simulate_folder, simulate_run
from emgvision.dsp.kernels import load_kernels
from emgvision.io.formats.edf import write_edf
from emgvision.studies.evaluation.timing import hardware

Rows = Iterator[tuple[str, str]]
PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))\n"
COMMAND = "from emgvision.cli import main; main()"
WITHOUT_NUMBA = "import sys; sys.modules['numba'] = None\n"
STEPS = """import sys, time, pathlib, numpy
from emgvision.training.run import run
ends = []
given = {"data": sys.argv[1], "epochs": 4, "validation": False}
run(given, pathlib.Path(sys.argv[2]), report=lambda _: ends.append(time.perf_counter()))
print(1 / numpy.median(numpy.diff(ends)))
"""


def measure(program: str, *arguments: object) -> tuple[float, float, str]:
    """Seconds, peak MB and the output of a new Python process."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", PEAK + program, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return time.perf_counter() - began, int(re.findall(r"VmHWM:\s+(\d+)", done.stdout)[0]) / 1000, done.stdout


def recording(folder: Path, seconds: int) -> Path:
    if not (path := folder / f"{seconds}s" / "long_emg.edf").exists():
        channels = simulate_run(0, 1, 1)[0].of_kind("emg")
        write_edf(path, [replace(c, samples=np.resize(c.samples[:], 2000 * seconds)) for c in channels], simulated=True)
    return path


def detection(source: Path, out: Path, weights: object = "simulated", first: str = "") -> tuple[float, float, str]:
    return measure(first + COMMAND, "detect", "--weights", weights, "--source", source, "--out", out, "--no-pictures")


def detect(folder: Path) -> Rows:
    (short_s, _, _), (long_s, peak_mb, _) = (detection(recording(folder, s), folder / f"out-{s}") for s in (360, 3600))
    yield (
        "`detect.py --no-pictures`, one hour of 16 channels at 2000 Hz",
        f"{long_s:.1f} s, {3600 / long_s:.0f} times real time, {peak_mb:.0f} MB",
    )
    seconds, peak_mb, _ = detection(recording(folder, 3600), folder / "out-plain", first=WITHOUT_NUMBA)
    yield "The same without Numba", f"{seconds:.1f} s, {peak_mb:.0f} MB"
    sitting, events = simulate_run(0, 1, 1)
    emgvision.calibrate(sitting, folder / "fitted.onnx", events=[events])
    seconds, peak_mb, _ = detection(recording(folder, 3600), folder / "out-fitted", folder / "fitted.onnx")
    yield "The same with a fitted model", f"{seconds:.1f} s, {peak_mb:.0f} MB"
    yield "Ten times the recording", f"{long_s / short_s:.1f} times the time"
    times = []
    for count in (6, 60):
        (many := folder / f"{count}-files").mkdir()
        for index in range(count):
            os.link(recording(folder, 60), many / f"{index}.edf")
        times.append(detection(many, folder / f"out-{count}-files")[0])
    yield (
        "Ten times the files, 60 of one minute against 6",
        f"{times[1] / times[0]:.1f} times the time ({times[1]:.1f} s)",
    )


def train(folder: Path) -> Rows:
    simulate_folder(folder / "study", people=1, recordings=4, seed=0)
    rates = [
        [
            float(measure(first + STEPS, folder / "study", folder / f"run-{turn}-{len(first)}")[2].split()[0])
            for first in ("", WITHOUT_NUMBA)
        ]
        for turn in range(3)
    ]
    yield "Training steps a second, 16 channels", "{:.1f}, and {:.1f} without Numba".format(*np.median(rates, axis=0))


def csv(folder: Path) -> Rows:
    rate_hz, results = 29 / 0.0135, []
    second = "".join(
        ", ".join(f"{v:.7f}" for v in row) + "\r\n"
        for row in np.random.default_rng(0).normal(0, 0.1, (round(rate_hz), 16))
    )
    for seconds in (60, 600):
        rows = (
            [f"Sensor {i} (8{i})" for i in range(16)],
            ["sensor mode: 40"] * 16,
            ["EMG 1 (mV)"] * 16,
            ["2148.1481 Hz"] * 16,
        )
        head = "Application:, Trigno Discover (1.6.5)\r\nDate/Time:, 1/1/2020\r\n"
        head += f"Collection Length (seconds):, {seconds}\r\n"
        (path := folder / "discover.csv").write_text(
            head + "".join(", ".join(row) + "\r\n" for row in rows) + second * seconds, newline=""
        )
        timed = "import sys, time, pandas, emgvision.io.formats.delimited\n"
        timed += "t = time.perf_counter(); {}; print(time.perf_counter() - t)"
        calls = ("emgvision.read(sys.argv[1])", "pandas.read_csv(sys.argv[1], skiprows=7, header=None)", "pass")
        runs = [[measure(timed.format(call), path) for call in calls] for _ in range(7)]
        results.append([np.median([float(run[index][2].split()[0]) for run in runs]) for index in (0, 1)])
    (ours_s, theirs_s), grown_mb, samples_mb = results[1], runs[0][0][1] - runs[0][2][1], 600 * rate_hz * 16 * 4 / 1e6
    yield (
        "A Discover CSV of 10 minutes, 16 sensors, 2148 Hz",
        f"{ours_s:.2f} s, {ours_s / theirs_s:.2f} times `pandas.read_csv`",
    )
    yield (
        "Its memory, over that of the imports",
        f"{grown_mb:.0f} MB, {grown_mb / samples_mb:.1f} times its float32 samples",
    )
    yield "Ten times its length", f"{ours_s / results[0][0]:.1f} times the time"


def start(folder: Path) -> Rows:
    yield "`emgvision --help`", f"{np.median([measure(COMMAND, '--help')[0] for _ in range(5)]):.2f} s"
    arguments = ("detect", "--weights", "simulated", "--source", recording(folder, 20), "--out", folder / "first")
    yield (
        "A first detection in a new process, 20 s of signal, with pictures",
        f"{np.median([measure(COMMAND, *arguments)[0] for _ in range(5)]):.2f} s",
    )


def label(folder: Path) -> Rows:
    from PIL import Image
    from playwright.sync_api import sync_playwright

    (images := folder / "images").mkdir()
    Image.new("RGB", (448, 448), "navy").save(images / "0.png")
    shape = {"label": "grip", "points": [[9, 9], [99, 99]], "shape_type": "rectangle"}
    for index in range(10_000):
        shutil.copy(images / "0.png", images / f"{index + 1}.png")
        (images / f"{index + 1}.json").write_text(json.dumps({"shapes": [shape]}))
    pan = """async (pixels) => {
        const canvas = document.getElementById("canvas"), began = performance.now();
        canvas.dispatchEvent(new WheelEvent("wheel", { deltaY: pixels }));
        do await new Promise(requestAnimationFrame); while (canvas.dataset.complete !== "true");
        const taken = performance.now() - began;
        await new Promise((done) => setTimeout(done, 150));
        return taken;
    }"""
    flags = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        for name, path in (
            ("10,000 labelled images", images),
            ("a recording of one hour", recording(folder, 3600).parent),
        ):
            page, began = browser.new_page(viewport={"width": 1366, "height": 768}), time.perf_counter()
            command = [sys.executable, "-m", "emgvision", "label", str(path), "--no-browser", "--port", "0", "--json"]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
                assert server.stdout
                url, ready = json.loads(server.stdout.readline())["url"], time.perf_counter()
                page.goto(url)
                page.wait_for_selector("#canvas[data-complete=true]")
                yield (
                    f"`emgvision label`, first view of {name}",
                    f"{ready - began:.2f} s to start, then {time.perf_counter() - ready:.2f} s",
                )
                if path != images:
                    times = [page.evaluate(pan, 120) for _ in range(60)]
                    yield (
                        "Panning it, until all is drawn, while proposals are sought",
                        f"median {np.median(times):.0f} ms, worst {max(times):.0f} ms",
                    )
                server.kill()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, detect, train, csv, label)}
    print(hardware(), "\n")
    load_kernels()  # so that no row pays for compiling them
    with tempfile.TemporaryDirectory() as scratch:
        table(("Measure", "Result"), (row for name in sys.argv[1:] or parts for row in parts[name](Path(scratch))))

"""Speed and accuracy beside the smallest Ultralytics models, in one run.

python -m venv peers && peers/bin/pip install ultralytics onnx onnxruntime
python benchmarks/peers.py --data WRIST_ANGLE --peer-python peers/bin/python --out runs/peers [--paper RUN]
"""

import argparse
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from tables import table

import emgvision
from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.data.folders import find_recordings, with_labels
from emgvision.data.image_export import ImageExport
from emgvision.data.model_card import Card
from emgvision.evaluation.evaluate import Case, evaluate_traces
from emgvision.evaluation.timing import WARM_UP, hardware, timed_images
from emgvision.export.job import Export
from emgvision.io import ReadOptions
from emgvision.runtime.detector_engine import DetectorEngine
from emgvision.runtime.loading import open_detector
from emgvision.runtime.network import Network, open_session

ROUNDS, TURN = 20, 10


class Peer:
    """YOLO11's output behind our interface, so that the same code joins and scores its boxes."""

    shrink = 1

    def __init__(self, path: Path, card: Card, threads: int) -> None:
        self.card, self.session = card, open_session(path, threads)

    @staticmethod
    def feed(image: Array) -> dict[str, Array]:
        return {"images": np.ascontiguousarray(image.transpose(2, 0, 1)[None], np.float32) / 255}

    def __call__(self, images: Array) -> Sequence[Array]:
        rows = np.concatenate([self.session.run(None, self.feed(image))[0] for image in images]).transpose(0, 2, 1)
        centre, half, scores = rows[..., :2], rows[..., 2:4] / 2, rows[..., 4:]
        return np.dstack([centre - half, centre + half]).clip(0, IMAGE_PX), scores, scores * np.nan, scores[..., 0] * 0

    def times_ms(self, images: Sequence[Array]) -> Iterator[float]:
        """The network alone."""
        while True:
            for feed in map(self.feed, images):
                began = time.perf_counter()
                self.session.run(None, feed)
                yield 1000 * (time.perf_counter() - began)


def accuracy(engine: DetectorEngine, network: Network, folder: Path) -> list[str]:
    items = with_labels(find_recordings(folder), ReadOptions())
    cases = [Case(item.path.name, engine.trace(item.read())[0], item.events) for item in items]
    metrics = evaluate_traces(cases, engine.painter, network).metrics()
    return [f"{metrics[key]:.3f}" for key in ("event_f1", "map50", "map50_95")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--peer-python", required=True)
    parser.add_argument("--out", type=Path, default=Path("runs/peers"))
    parser.add_argument(
        "--paper", type=Path, help="A run of the paper preset. Without it, one is trained for the same minutes."
    )
    parser.add_argument("--minutes", type=float, default=2)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    out, data, threads = arguments.out.resolve(), arguments.data, arguments.threads
    runs = {"fast": out / "fast", "paper": arguments.paper or out / "paper"}
    for preset, run in runs.items():
        if not (run / "model.onnx").exists():
            emgvision.train(data, run, preset=preset, minutes=arguments.minutes)
    if not (out / "int8.onnx").exists():
        Export(str(runs["fast"]), out / "int8.onnx", int8=True).run()
    if not (out / "yolo26n.onnx").exists():
        shutil.rmtree(out / "drawn", ignore_errors=True)
        ImageExport(data / "train", out / "drawn", yolo=True).run()
        worker = [arguments.peer_python, Path(__file__).with_name("peer_worker.py")]
        subprocess.run(
            [*worker, "yolo11n", out / "yolo11n.onnx", out / "drawn/data.yaml", str(arguments.minutes)], check=True
        )
        subprocess.run([*worker, "yolo26n", out / "yolo26n.onnx"], check=True)

    ours = {name: open_detector(path, threads) for name, path in {**runs, "fast, int8": out / "int8.onnx"}.items()}
    drawn = open_detector(runs["fast"])
    drawn.card = Card.from_json((out / "drawn/encoding.json").read_text(), out)
    peers = {name: Peer(out / f"{name.lower()}.onnx", drawn.card, threads) for name in ("YOLO11n", "YOLO26n")}
    recording = emgvision.read(find_recordings(data / "test")[0])
    images = [image[0] for (image, _), _ in zip(timed_images(drawn, recording, IMAGE_PX), range(TURN), strict=False)]
    # Each of our images is charged with filtering a whole window of samples, though `detect.py` filters each only once.
    clocks: dict[str, Iterator[float]] = {
        **{name: (sum(ms) for _, ms in timed_images(engine, recording, IMAGE_PX)) for name, engine in ours.items()},
        "fast, 16 channels at 2000 Hz, new samples only": (
            sum(ms) for _, ms in timed_images(open_detector("simulated", threads), None)
        ),
        **{name: peer.times_ms(images) for name, peer in peers.items()},
    }
    times: dict[str, list[float]] = {name: [] for name in clocks}
    for _ in range(ROUNDS + 1):
        for name, clock in clocks.items():
            times[name] += [next(clock) for _ in range(TURN)]
    medians = {name: float(np.median(values[WARM_UP:])) for name, values in times.items()}
    scores = {name: accuracy(engine, engine.network, data / "test") for name, engine in ours.items()}
    scores["YOLO11n"] = accuracy(drawn, peers["YOLO11n"], data / "test")
    fastest = min(medians[name] for name in peers)
    print(f"{hardware()}; {threads} thread(s)\n")
    table(
        (
            "Model",
            "Median, ms",
            "99th percentile, ms",
            "Times the faster peer's speed",
            "Event F1",
            "mAP@.5",
            "mAP@.5:.95",
        ),
        [
            (
                name,
                f"{ms:.2f}",
                f"{np.percentile(times[name][WARM_UP:], 99):.2f}",
                f"{fastest / ms:.1f}",
                *scores.get(name, [""] * 3),
            )
            for name, ms in medians.items()
        ],
    )


if __name__ == "__main__":
    main()

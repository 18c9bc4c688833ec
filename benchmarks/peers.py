"""Speed and accuracy beside the smallest Ultralytics models, in one run.

python -m venv peers && peers/bin/pip install ultralytics onnx onnxruntime
OMP_NUM_THREADS=1 python benchmarks/peers.py --data WRIST_ANGLE --peer-python peers/bin/python --fast RUN [--paper RUN]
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
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import with_labels
from emgvision.exporting.images import ImageExport
from emgvision.exporting.job import Export
from emgvision.io import ReadOptions
from emgvision.model.boxes.network import Network
from emgvision.model.boxes.scanning import HOP_PX, batch_size
from emgvision.model.card import Card
from emgvision.model.files import open_session, read_card
from emgvision.model.model import Model, open_model
from emgvision.recording import Recording
from emgvision.studies.evaluation.evaluate import Case, evaluate_traces
from emgvision.studies.evaluation.timing import WARM_UP, filters_of, hardware, timed_images

ROUNDS, TURN = 20, 10
PEER_PX = 224  # it learns four times as fast as at 448 px
TIMED_PEERS = {
    "YOLO11n": ("yolo11n", IMAGE_PX),
    "YOLO26n": ("yolo26n", IMAGE_PX),
    f"YOLO11n at {PEER_PX} px": ("yolo11n", PEER_PX),
}


class Peer:
    """YOLO11's output behind our interface, so that the same code joins and scores its boxes."""

    def __init__(self, path: Path, card: Card, threads: int) -> None:
        self.card, self.session = card, open_session(path, threads)
        self.shrink = IMAGE_PX // self.session.get_inputs()[0].shape[-1]

    @staticmethod
    def feed(image: Array) -> dict[str, Array]:
        return {"images": np.ascontiguousarray(image.transpose(2, 0, 1)[None], np.float32) / 255}

    def __call__(self, images: Array) -> Sequence[Array]:
        rows = np.concatenate([self.session.run(None, self.feed(image))[0] for image in images]).transpose(0, 2, 1)
        centre, half, scores = rows[..., :2] * self.shrink, rows[..., 2:4] * self.shrink / 2, rows[..., 4:]
        return np.dstack([centre - half, centre + half]).clip(0, IMAGE_PX), scores, scores * np.nan, scores[..., 0] * 0

    def times_ms(self) -> Iterator[float]:
        """The network alone."""
        feed = self.feed(np.random.default_rng(0).integers(0, 256, (*[IMAGE_PX // self.shrink] * 2, 3)))
        while True:
            began = time.perf_counter()
            self.session.run(None, feed)
            yield 1000 * (time.perf_counter() - began)


def accuracy(model: Model, network: Network, folder: Path) -> list[float]:
    items = with_labels(find_recordings(folder), ReadOptions())
    cases = [Case(item.path.name, model.trace(item.read())[0], item.events) for item in items]
    metrics = evaluate_traces(cases, model.painter, network).metrics()
    return [metrics[key] for key in ("event_f1", "map50", "map50_95")]


def prepare(arguments: argparse.Namespace, out: Path) -> None:
    if not (out / "int8.onnx").exists():
        Export(str(arguments.fast), out / "int8.onnx", int8=True).run()
    worker = [arguments.peer_python, Path(__file__).with_name("peer_worker.py")]
    if arguments.only != "speed" and not (out / "trained").exists():
        shutil.rmtree(out / "drawn", ignore_errors=True)
        ImageExport(arguments.data / "train", out / "drawn", yolo=True).run()
        training = [str(PEER_PX), str(out / "drawn/data.yaml"), str(arguments.minutes)]
        subprocess.run([*worker, "yolo11n", out / "trained", *training], check=True)
    for name, size_px in TIMED_PEERS.values():
        if not (path := out / f"{name}-{size_px}.onnx").exists():
            subprocess.run([*worker, name, path, str(size_px)], check=True)


def speeds(ours: dict[str, Model], peers: dict[str, Peer], recording: Recording, threads: int) -> None:
    clocks: dict[str, Iterator[float]] = {name: peer.times_ms() for name, peer in peers.items()}

    def add(name: str, model: Model, source: Recording | None, hop_px: int, batch: int = 1) -> None:
        clocks[name] = map(sum, timed_images(model, source, hop_px, batch))

    batch = batch_size(ours["fast"].needed_boxes("this benchmark"))
    add("fast, as `bench` times it", ours["fast"], recording, HOP_PX)
    add("fast, in batches as `detect` has them", ours["fast"], recording, HOP_PX, batch)
    add("fast, 16 channels, as `bench` times it", open_model("simulated", threads=threads), None, HOP_PX)
    add("fast, 16 channels, from a whole window", open_model("simulated", threads=threads), None, IMAGE_PX)
    for name, model in ours.items():
        add(f"{name}, from a whole window", model, recording, IMAGE_PX)
    times: dict[str, list[float]] = {name: [] for name in clocks}
    for _ in range(ROUNDS + 1):
        for name, clock in clocks.items():
            times[name] += [next(clock) for _ in range(TURN)]
    medians = {name: float(np.median(values[WARM_UP:])) for name, values in times.items()}
    fastest = min(medians["YOLO11n"], medians["YOLO26n"])
    print(f"{hardware()}; {threads} thread(s); filters by {filters_of(ours['fast'])}\n")
    table(
        ("Model", "Median, ms", "99th percentile, ms", "Times the faster peer's speed"),
        [
            (name, f"{ms:.2f}", f"{np.percentile(times[name][WARM_UP:], 99):.2f}", f"{fastest / ms:.1f}")
            for name, ms in medians.items()
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--peer-python", required=True)
    parser.add_argument("--fast", type=Path, required=True, help="A run of the fast preset on --data.")
    parser.add_argument("--paper", type=Path, help="A run of the paper preset.")
    parser.add_argument("--out", type=Path, default=Path("runs/peers"))
    parser.add_argument("--minutes", type=float, default=20, help="For which YOLO11n trains.")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--only", choices=("speed", "accuracy"))
    arguments = parser.parse_args()
    out, test, threads = arguments.out.resolve(), arguments.data / "test", arguments.threads
    prepare(arguments, out)
    runs = {"fast": arguments.fast, "fast, int8": out / "int8.onnx", "paper": arguments.paper}
    ours = {name: open_model(path, threads=threads) for name, path in runs.items() if path}
    if arguments.only != "accuracy":
        card = ours["fast"].card
        peers = {title: Peer(out / f"{name}-{px}.onnx", card, threads) for title, (name, px) in TIMED_PEERS.items()}
        speeds(ours, peers, emgvision.read(find_recordings(test)[0]), threads)
    if arguments.only != "speed":
        drawn = open_model(arguments.fast)
        drawn.card = read_card((out / "drawn/encoding.json").read_text(), out)
        stages = sorted(out.glob("trained/*.onnx"), key=lambda path: int(path.stem))
        rows = {name: accuracy(model, model.needed_boxes("this benchmark"), test) for name, model in ours.items()}
        for path in stages:
            rows[f"YOLO11n after {path.stem} s"] = accuracy(drawn, Peer(path, drawn.card, threads), test)
        table(
            ("Model, by its boxes alone", "Event F1", "mAP@.5", "mAP@.5:.95"),
            [(name, *(f"{value:.3f}" for value in values)) for name, values in rows.items()],
        )


if __name__ == "__main__":
    main()

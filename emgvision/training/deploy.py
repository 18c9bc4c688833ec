"""`emgvision export`: a checkpoint to the file that a controller runs. Nothing is written that fails its check."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.data.folders import find_recordings, is_image, training_sources, with_labels
from emgvision.data.images import load_image
from emgvision.errors import ModelError, SettingsError
from emgvision.evaluation.events import match
from emgvision.evaluation.timing import noise_bursts
from emgvision.events import Event, overlap
from emgvision.files import write_file
from emgvision.imaging.geometry import boxes_to_events
from emgvision.imaging.trace import Tracer, columns_at, model_input, tiling_starts
from emgvision.io import ReadOptions
from emgvision.runtime.balance import biased
from emgvision.runtime.card import Card
from emgvision.runtime.engine import DetectorEngine, Fit
from emgvision.runtime.network import OnnxNetwork, open_session, read_metadata, to_boxes
from emgvision.runtime.scanning import settle_angles
from emgvision.training.checkpoints import load_checkpoint
from emgvision.training.export import image_model, stamp, to_onnx
from emgvision.training.settings import Settings
from emgvision.training.signal_graph import SignalGraph

MAX_F1_LOSS = 0.02
MIN_AGREEMENT = 0.9
_CALIBRATION_FILES = 24
_CALIBRATION_IMAGES = 160
_SURE = 0.15  # over the confidence; a detection nearer to it may fall either side by rounding


@dataclass(frozen=True)
class Export:
    weights: str
    out: Path
    input: str = "image"
    int8: bool = False
    data: Path | None = None
    calibrate: Path | None = None
    person: str | None = None
    confidence: float | None = None
    options: ReadOptions = field(default_factory=ReadOptions)

    def run(self) -> dict[str, Any]:
        if self.input not in ("image", "signal"):
            raise SettingsError(f'--input is "{self.input}". Choose image or signal.')
        checkpoint = load_checkpoint(self.weights)
        if self.out.suffix != ".onnx" or self.out.resolve() == checkpoint.path.with_name("model.onnx").resolve():
            raise SettingsError(
                f"--out is {self.out}. Give a name that ends in .onnx, other than the run's own model.onnx."
            )
        if self.input == "image" and (self.calibrate or self.confidence):
            raise SettingsError(
                "An image model holds no gains and no threshold. Use --calibrate and --confidence with --input signal."
            )
        network, card = checkpoint.network(), checkpoint.card
        files, options = self._real_files(checkpoint.path) if self.int8 else ([], self.options)
        noise = np.random.default_rng(0).integers(0, 256, (2, IMAGE_PX, IMAGE_PX, 3), np.uint8)
        model = image_model(network, noise)
        engine = self._engine(stamp(model, card.to_json()))
        checks: dict[str, Any] = {}
        if self.input == "signal":
            content = self._signal(engine, network, files, options, checks)
        else:
            content = self._int8(engine, model, files, options, checks) if self.int8 else stamp(model, card.to_json())
        write_file(self.out, content)
        return {"out": str(self.out), "input": self.input, "int8": self.int8, "size_kb": len(content) / 1000, **checks}

    def _engine(self, content: bytes) -> DetectorEngine:
        path, session = Path(self.weights), open_session(content)
        return DetectorEngine(
            OnnxNetwork(path, session, Card.from_json(read_metadata(session, path), path)), self.confidence
        )

    def _real_files(self, checkpoint: Path) -> tuple[list[Path], ReadOptions]:
        stored = checkpoint.with_name("settings.json")
        settings = Settings.load(stored) if stored.exists() else None
        data = self.data or (settings and Path(settings.data))
        if not data or not data.is_dir():
            raise SettingsError(
                "--int8 needs real examples, and the model's training folder is not here. Give one with --data."
            )
        files = [file for part in training_sources(data) for file in part]
        options = settings.read_options if settings and not self.data else self.options
        return files[:: -(-len(files) // (_CALIBRATION_IMAGES if is_image(files[0]) else _CALIBRATION_FILES))], options

    def _int8(
        self,
        engine: DetectorEngine,
        model: onnx.ModelProto,
        files: Sequence[Path],
        options: ReadOptions,
        checks: dict[str, Any],
    ) -> bytes:
        from emgvision.evaluation.folder import evaluate_files
        from emgvision.training.quantise import quantise

        if is_image(files[0]):
            images = [load_image(file)[0][None] for file in files]
        else:
            files, images = [item.path for item in with_labels(files, options)], []
            for file in files:
                values = engine.trace(options.read(file), self.person)[0].values
                starts = tiling_starts(len(values), max(IMAGE_PX // 2, len(values) * len(files) // _CALIBRATION_IMAGES))
                columns = columns_at(values, np.append(starts, -IMAGE_PX // 2), engine.painter)
                images += [engine.painter.draw(window[None]) for window in columns]
        content = stamp(quantise(model, images), engine.card.to_json())
        before, after = (
            evaluate_files(both, files, options, self.person)[1]["event_f1"] for both in (engine, self._engine(content))
        )
        if after < before - MAX_F1_LOSS:
            raise ModelError(
                f"int8 would lower the event F1 from {before:.3f} to {after:.3f}, so nothing was written. Leave "
                "out --int8."
            )
        checks |= {"event_f1_float": before, "event_f1_int8": after}
        return content

    def _signal(
        self, engine: DetectorEngine, network: Any, files: Sequence[Path], options: ReadOptions, checks: dict[str, Any]
    ) -> bytes:
        card, encoding = engine.card, engine.painter.encoding
        if self.calibrate:
            engine.calibrate(map(self.options.read, find_recordings(self.calibrate)))
        fit = engine.fit_for(self.person or (next(iter(card.people)) if len(card.people) == 1 else None))
        graph = SignalGraph(network, card, fit.gains.values, fit.bias, engine.confidence)
        length = IMAGE_PX * graph.tick_samples
        windows = (
            _real_windows(engine, fit, files, options, length)
            if self.int8
            else noise_bursts(fit.gains.values, length, 12)
        )
        model = to_onnx(graph, windows[0], "emg", ("detections", "image"), batched=False)
        if self.int8:
            from emgvision.training.quantise import quantise

            model = quantise(model, windows)
        checks["agreement"] = _check_signal_graph(model, engine, fit, windows, network.preset.pool, exact=not self.int8)
        del model.graph.output[1]
        count, columns = model.graph.output[0].type.tensor_type.shape.dim
        count.dim_param, columns.dim_value = "K", 5
        checks |= {"samples": length, "gains": fit.whose}
        own = replace(
            card, input="signal", people={}, median_gains=fit.gains, encoding=replace(encoding, unit=fit.gains.unit)
        )
        return stamp(model, own.to_json() | {"samples": length, "confidence": engine.confidence})


def _real_windows(
    engine: DetectorEngine, fit: Fit, files: Sequence[Path], options: ReadOptions, length: int
) -> list[Array]:
    encoding, windows = engine.painter.encoding, []
    for file in files:
        emg = model_input(options.read(file), encoding)
        if abs(emg.rate_hz / encoding.rate_hz - 1) < 1e-3 and len(emg) >= length:
            scale = np.float32((fit.gains.for_unit(emg.unit, file) / fit.gains.values).mean())
            starts = np.linspace(0, len(emg) - length, _CALIBRATION_IMAGES // 2 // len(files) + 1).astype(int)
            windows += [scale * emg.read(start, start + length) for start in starts]
    if not windows:
        raise SettingsError(
            f"--int8 needs recordings of at least {encoding.window_s:.1f} s at {encoding.rate_hz:g} Hz. Give them "
            "with --data."
        )
    return windows


def _check_signal_graph(
    model: onnx.ModelProto, engine: DetectorEngine, fit: Fit, windows: Sequence[Array], pool: int, exact: bool
) -> float:
    """The graph against the code that `detect.py` runs: its image, and the share of sure detections that both find."""
    session, painter, card = open_session(model.SerializeToString()), engine.painter, engine.card
    encoding, agreed, worst = painter.encoding, [], []
    for window in windows:
        table, image = session.run(None, {"emg": window})
        values = Tracer(painter, encoding.rate_hz, fit.gains.values, encoding.unit == "count").push(window).values
        columns = columns_at(values, np.array([0]), painter)
        worst.append(np.abs(image.transpose(1, 2, 0) - painter.draw(columns, pool)[0]).mean())
        boxes = settle_angles(
            to_boxes(biased(engine.network, fit.bias)(painter.draw(columns)))[0], card, painter.baseline_px
        )
        theirs = boxes_to_events(boxes[boxes.scores >= engine.confidence], card.classes, 0, encoding.tick_s)
        ours = [
            Event(onset, duration, card.classes[int(label)], None, score)
            for onset, duration, label, score, _ in table.tolist()
        ]
        for one, other in ((ours, theirs), (theirs, ours)):
            sure = [event for event in one if (event.score or 0) >= engine.confidence + _SURE]
            found = [
                event for event, partner in match(sure, other) if overlap(event, partner) > (0.9 if exact else 0.5)
            ]
            agreed += [event in found for event in sure]
    agreement = float(np.mean(agreed or [True]))
    if not np.median(worst) < 0.5 or agreement < MIN_AGREEMENT:
        raise ModelError(
            f"The signal graph differs from the original (pixels by {np.median(worst):.2f}; {agreement:.0%} of "
            "the motions "
            "agree), so nothing was written. Leave out --int8, or export with --input image."
        )
    return agreement

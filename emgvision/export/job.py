"""`emgvision export`: a checkpoint to the file that a controller runs. Nothing is written that fails its check."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.data.folders import find_recordings
from emgvision.data.model_card import Card
from emgvision.errors import EmgvisionError, ModelError, SettingsError
from emgvision.evaluation.folder import evaluate_files
from emgvision.evaluation.timing import noise_bursts
from emgvision.events import Event
from emgvision.export import agreement
from emgvision.export.examples import Examples
from emgvision.export.image_graph import image_model
from emgvision.export.onnx_files import stamp, to_onnx
from emgvision.export.quantise import quantise
from emgvision.export.signal_graph import SignalGraph, is_reportable
from emgvision.files import set_aside, write_file
from emgvision.imaging.geometry import boxes_to_events, span_to_event
from emgvision.imaging.trace import Tracer, columns_at
from emgvision.io import ReadOptions
from emgvision.models.checkpoints import load_checkpoint
from emgvision.models.detector import MotionDetector
from emgvision.runtime.calibration.balance import biased
from emgvision.runtime.detection.scanning import settle_angles
from emgvision.runtime.detection.window_votes import CONFIDENCE
from emgvision.runtime.detector_engine import DetectorEngine
from emgvision.runtime.engine import Fit
from emgvision.runtime.network import OnnxNetwork, open_session, read_metadata, to_boxes

log = logging.getLogger(__name__)

MAX_F1_LOSS = 0.02
_MAX_PIXEL_ERROR = 0.5  # on average, of 255
_NOISE_WINDOWS = 12
_RUN_MARKS = ("best.pt", "last.pt", "settings.json")


@dataclass(frozen=True)
class Export:
    """The flags of `emgvision export`.

    Attributes:
        weights: A run folder, a checkpoint or a shipped name.
        out: The file to write.
        input: What the graph is fed.
        int8: Whether to quantise it.
        data: The examples to quantise and check it on. By default they are the run's own.
        calibrate: Recordings of the person whom the graph is for.
        person: Whose gains to build in.
        confidence: The threshold to build in.
        options: How to read recordings.
    """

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
        """Write the file, and give its size and the results of its checks."""
        self._check_flags()
        checkpoint = load_checkpoint(self.weights)
        network = checkpoint.network()
        noise = np.random.default_rng(0).integers(0, 256, (2, IMAGE_PX, IMAGE_PX, 3), np.uint8)
        model = image_model(network, noise)
        content = stamp(model, checkpoint.card.to_json())
        checks: dict[str, Any] = {}
        if self.input == "signal":
            content, checks = self._signal(self._engine(content), network, checkpoint.path)
        elif self.int8:
            content, checks = self._int8_image(self._engine(content), model, self._examples(checkpoint.path))
        if self.out.is_file() and self.out.read_bytes() != content:
            set_aside(self.out)
        write_file(self.out, content)
        return {"out": str(self.out), "input": self.input, "int8": self.int8, "size_kb": len(content) / 1000, **checks}

    def _check_flags(self) -> None:
        if self.input not in ("image", "signal"):
            raise SettingsError(f'--input is "{self.input}". Choose image or signal.')
        if self.out.suffix != ".onnx":
            raise SettingsError(f"--out is {self.out}. Give a name that ends in .onnx.")
        if self.out.name.casefold() == "model.onnx" and any(self.out.with_name(name).exists() for name in _RUN_MARKS):
            raise SettingsError(f"{self.out} is a run's own model.onnx, which is never replaced. Choose another --out.")
        if self.input == "image" and (self.calibrate or self.confidence):
            raise SettingsError(
                "An image model holds no gains and no threshold. Use --calibrate and --confidence with --input signal."
            )

    def _engine(self, content: bytes) -> DetectorEngine:
        path, session = Path(self.weights), open_session(content)
        card = Card.from_json(read_metadata(session, path), path)
        return DetectorEngine(OnnxNetwork(path, session, card), self.confidence)

    def _examples(self, checkpoint: Path) -> Examples:
        examples = Examples.find(checkpoint, self.data, self.options)
        if self.int8 and not examples.files:
            raise SettingsError(
                "--int8 needs real examples, and the model's training folder is not here. Give one with --data."
            )
        return examples

    def _int8_image(
        self, engine: DetectorEngine, model: onnx.ModelProto, examples: Examples
    ) -> tuple[bytes, dict[str, Any]]:
        examples = examples.labelled()
        content = stamp(quantise(model, list(examples.images(engine, self.person))), engine.card.to_json())
        (original, before), (quantised, after) = (
            evaluate_files(both, examples.files, examples.options, self.person, live=False)
            for both in (engine, self._engine(content))
        )
        if after["event_f1"] < before["event_f1"] - MAX_F1_LOSS:
            raise ModelError(
                f"int8 would lower the event F1 from {before['event_f1']:.3f} to {after['event_f1']:.3f}, so nothing "
                "was written. Leave out --int8."
            )
        pairs = [(ours[1], theirs[1]) for ours, theirs in zip(original.outcomes, quantised.outcomes, strict=True)]
        share = agreement.check_agreement(pairs, engine.confidence, agreement.INT8, "the int8 model")
        return content, {"event_f1_float": before["event_f1"], "event_f1_int8": after["event_f1"], "agreement": share}

    def _signal(
        self, engine: DetectorEngine, network: MotionDetector, checkpoint: Path
    ) -> tuple[bytes, dict[str, Any]]:
        card, encoding = engine.card, engine.painter.encoding
        if self.calibrate:
            engine.calibrate(map(self.options.read, find_recordings(self.calibrate)))
        fit = engine.fit_for(self.person or (next(iter(card.people)) if len(card.people) == 1 else None))
        graph = SignalGraph(network, card, fit.gains, fit.bias, engine.confidence)
        length = IMAGE_PX * graph.tick_samples
        real = self._real_windows(engine, fit, checkpoint, length)
        windows = real or noise_bursts(fit.gains.values, length, _NOISE_WINDOWS)
        model = to_onnx(graph, windows[0], "emg", ("detections", "image"), batched=False)
        if self.int8:
            model = quantise(model, windows)
        tolerance = agreement.INT8 if self.int8 else agreement.FLOAT
        checks = {
            "agreement": _check_signal_graph(model, engine, fit, windows, network.preset.pool, tolerance),
            "checked_on": "recordings" if real else "bursts of noise",
            "samples": length,
            "gains": fit.whose,
        }
        del model.graph.output[1]
        count, columns = model.graph.output[0].type.tensor_type.shape.dim
        count.dim_param, columns.dim_value = "K", 5
        own = replace(
            card, input="signal", people={}, median_gains=fit.gains, encoding=replace(encoding, unit=fit.gains.unit)
        )
        return stamp(model, own.to_json() | {"samples": length, "confidence": engine.confidence}), checks

    def _real_windows(self, engine: DetectorEngine, fit: Fit, checkpoint: Path, length: int) -> list[Array]:
        """From --data, or else from the calibration, or else from the run's own data."""
        try:
            if self.calibrate and not self.data:
                examples = Examples(find_recordings(self.calibrate), self.options)
            else:
                examples = self._examples(checkpoint)
            windows = examples.windows(engine, fit, length)
        except EmgvisionError as error:
            if self.data or self.int8:
                raise
            log.warning("The run's own data are of no use for the check: %s", error)
            return []
        if self.int8 and not windows:
            encoding = engine.painter.encoding
            raise SettingsError(
                f"--int8 needs recordings of at least {encoding.window_s:.1f} s at {encoding.rate_hz:g} Hz. Give them "
                "with --data."
            )
        return windows


def _check_signal_graph(
    model: onnx.ModelProto,
    engine: DetectorEngine,
    fit: Fit,
    windows: Sequence[Array],
    pool: int,
    tolerance: agreement.Tolerance,
) -> float:
    """Compare the graph's image and detections with those of the code that `detect.py` runs.

    A high --confidence would leave little or nothing to compare, so the graph's threshold is lowered for the check.
    """
    least_score, lowered = min(engine.confidence, CONFIDENCE), copy.deepcopy(model)
    (threshold,) = (tensor for tensor in lowered.graph.initializer if tensor.name == "confidence")
    threshold.CopyFrom(onnx.numpy_helper.from_array(np.array([least_score], np.float32), threshold.name))
    session, painter, card = open_session(lowered.SerializeToString()), engine.painter, engine.card
    encoding, outcomes, pixel_errors = painter.encoding, [], []
    for window in windows:
        table, image = session.run(None, {"emg": window})
        trace = Tracer(painter, encoding.rate_hz, fit.gains.values, fit.gains.unit == "count").push(window)
        columns = columns_at(trace.values, np.array([0]), painter)
        pixel_errors.append(np.abs(image.transpose(1, 2, 0) - painter.draw(columns, pool)[0]).mean())
        boxes = to_boxes(biased(engine.network, fit.bias)(painter.draw(columns)))[0]
        is_kept = (boxes.scores >= least_score) & is_reportable(boxes.xyxy[:, 0], boxes.xyxy[:, 2], encoding.tick_s)
        boxes = settle_angles(boxes[is_kept], card, painter.baseline_px)
        exported: list[Event] = [
            span_to_event(onset_s, onset_s + duration_s, 1.0, card.classes[int(label)], angle_deg, score)
            for onset_s, duration_s, label, score, angle_deg in table.tolist()
        ]
        if not trace.missing.any():  # over a gap, the graph cuts boxes short
            outcomes.append((boxes_to_events(boxes, card.classes, 0, encoding.tick_s), exported))
    if not np.median(pixel_errors) < _MAX_PIXEL_ERROR:
        raise ModelError(
            f"The signal graph's image differs from the original by {np.median(pixel_errors):.2f} a pixel, so nothing "
            "was written. Export with --input image."
        )
    return agreement.check_agreement(outcomes, least_score, tolerance, "the signal graph")

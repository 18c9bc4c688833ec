"""The graphs that read a whole window: from an image to candidates, and from samples to detections."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import onnx

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.control.angles.stored import settle_angles
from emgvision.control.fit import Fit
from emgvision.detection.class_bias import biased
from emgvision.detection.network import to_boxes
from emgvision.detection.spans import CONFIDENCE
from emgvision.errors import ModelError, SettingsError
from emgvision.evaluation.folder import evaluate_files
from emgvision.evaluation.timing import noise_bursts
from emgvision.events import Event
from emgvision.export import agreement
from emgvision.export.examples import Examples
from emgvision.export.image_graph import image_model
from emgvision.export.onnx_files import stamp, to_onnx
from emgvision.export.quantise import quantise, with_half_profiles
from emgvision.export.signal_graph import SignalGraph, is_reportable
from emgvision.graphs.session import open_session
from emgvision.imaging.geometry import boxes_to_events, span_to_event
from emgvision.imaging.trace import TraceBuilder, columns_at
from emgvision.models.checkpoints import load_checkpoint
from emgvision.runtime.detector_engine import DetectorEngine
from emgvision.runtime.loading import engine_of

log = logging.getLogger(__name__)

MAX_F1_LOSS = 0.02
_MAX_PIXEL_ERROR = 0.5  # on average, of 255
_NOISE_WINDOWS = 12
_TRUSTED = 0.5


class WindowGraphs:
    """A checkpoint's network, exported.

    Args:
        weights: A run folder, a checkpoint or a shipped name.
        confidence: The least score of a detection.

    Attributes:
        path: The checkpoint.
        image: The bytes of its checked image model.
        engine: That model, open.
    """

    def __init__(self, weights: str, confidence: float | None) -> None:
        checkpoint = load_checkpoint(weights)
        self.path, self._network, self._confidence = checkpoint.path, checkpoint.network(), confidence
        noise = np.random.default_rng(0).integers(0, 256, (2, IMAGE_PX, IMAGE_PX, 3), np.uint8)
        self._model = image_model(self._network, checkpoint.card, noise)
        self.image = stamp(self._model, checkpoint.card.to_json())
        self.engine = self._open(self.image)

    def int8_image(self, examples: Examples, person: str | None) -> tuple[bytes, dict[str, Any]]:
        """Quantise the image model on the `examples` of `person`, and give its bytes and the results of its checks."""
        engine, examples = self.engine, examples.labelled()
        small = quantise(self._model, list(examples.images(engine, person)), compact=True)
        content = stamp(small, with_half_profiles(engine.card.to_json()))
        (original, before), (quantised, after) = (
            evaluate_files(both, examples.files, examples.options, person, live=False)
            for both in (engine, self._open(content))
        )
        if after["event_f1"] < before["event_f1"] - MAX_F1_LOSS:
            raise ModelError(
                f"int8 would lower the event F1 from {before['event_f1']:.3f} to {after['event_f1']:.3f}, so nothing "
                "was written. Leave out --int8."
            )
        pairs = [(ours[1], theirs[1]) for ours, theirs in zip(original.outcomes, quantised.outcomes, strict=True)]
        share = agreement.check_agreement(pairs, engine.confidence, agreement.INT8, "the int8 model")
        return content, {"event_f1_float": before["event_f1"], "event_f1_int8": after["event_f1"], "agreement": share}

    def signal(self, fit: Fit, examples: Examples, int8: bool) -> tuple[bytes, dict[str, Any]]:
        """Build the signal graph, and give its bytes and the results of its checks.

        Args:
            fit: The person to build in.
            examples: Real recordings to check it on. With none, bursts of noise are used.
            int8: Whether to quantise it, which needs real recordings.
        """
        engine, card, encoding = self.engine, self.engine.card, self.engine.painter.encoding
        if card.columns and fit.network_weight < _TRUSTED:
            log.warning(
                "The boxes alone don't know this person's motions well. --input stream holds the whole calibration."
            )
        graph = SignalGraph(self._network, card, fit.gains, fit.bias, engine.confidence)
        length = IMAGE_PX * graph.tick_samples
        real = examples.windows(engine, fit, length)
        if int8 and not real:
            raise SettingsError(
                f"--int8 needs recordings of at least {encoding.window_s:.1f} s at {encoding.rate_hz:g} Hz. Give them "
                "with --data."
            )
        windows = real or noise_bursts(fit.gains.values, length, _NOISE_WINDOWS)
        model = to_onnx(graph, windows[0], "emg", ("detections", "image"), batched=False)
        if int8:
            model = quantise(model, windows)
        tolerance = agreement.INT8 if int8 else agreement.FLOAT
        checks = {
            "agreement": _check_signal_graph(model, engine, fit, windows, self._network.preset.pool, tolerance),
            "checked_on": "recordings" if real else "bursts of noise",
            "samples": length,
            "gains": fit.whose,
            "verdict": fit.verdict.grade,
        }
        del model.graph.output[1]
        count, columns = model.graph.output[0].type.tensor_type.shape.dim
        count.dim_param, columns.dim_value = "K", 5
        own = replace(
            card, input="signal", people={}, median_gains=fit.gains, encoding=replace(encoding, unit=fit.gains.unit)
        )
        own = replace(own, columns=None, decider=None, common_profile=None, profiles={}, older={})
        return stamp(
            model, own.to_json() | own.described(fit.verdict) | {"samples": length, "confidence": engine.confidence}
        ), checks

    def _open(self, content: bytes) -> DetectorEngine:
        engine = engine_of(self.path, content, self._confidence)
        assert isinstance(engine, DetectorEngine)
        return engine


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
        trace = TraceBuilder(painter, encoding.rate_hz, fit.gains.values, fit.gains.unit == "count").push(
            window[list(fit.gains.order or range(len(window)))]
        )
        columns = columns_at(trace.values, np.array([0]), painter)
        pixel_errors.append(np.abs(image.transpose(1, 2, 0) - painter.draw(columns, pool)[0]).mean())
        boxes = to_boxes(biased(engine.network, fit.bias)(painter.draw(columns)), groups=card.groups)[0]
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

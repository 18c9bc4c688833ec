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
from emgvision.errors import ModelError, SettingsError
from emgvision.events import Event
from emgvision.exporting import agreement
from emgvision.exporting.examples import Examples
from emgvision.exporting.quantise import quantise, with_half_profiles
from emgvision.exporting.signal_graph import SignalGraph, is_reportable
from emgvision.imaging.geometry import boxes_to_events, span_to_event
from emgvision.imaging.trace import TraceBuilder, columns_at
from emgvision.model.angles import settle_angles
from emgvision.model.boxes.network import to_boxes
from emgvision.model.boxes.votes import CONFIDENCE
from emgvision.model.files import card_json, open_session
from emgvision.model.fit import Fit
from emgvision.model.model import Model, model_of
from emgvision.studies.evaluation.folder import evaluate_files
from emgvision.studies.evaluation.timing import noise_bursts
from emgvision.training.networks.checkpoints import load_checkpoint
from emgvision.training.networks.image_graph import image_model
from emgvision.training.networks.onnx_files import stamp, to_onnx

log = logging.getLogger(__name__)

MAX_F1_LOSS = 0.02
_MAX_PIXEL_ERROR = 0.5  # on average, of 255
_NOISE_WINDOWS = 12


class WindowGraphs:
    """A checkpoint's network, exported.

    Args:
        weights: A run folder, a checkpoint or a shipped name.
        confidence: The least score of a detection.

    Attributes:
        path: The checkpoint.
        image: The bytes of its checked image model.
        model: That model, open.
    """

    def __init__(self, weights: str, confidence: float | None) -> None:
        checkpoint = load_checkpoint(weights)
        self.path, self._network, self._confidence = checkpoint.path, checkpoint.network(), confidence
        noise = np.random.default_rng(0).integers(0, 256, (2, IMAGE_PX, IMAGE_PX, 3), np.uint8)
        self._graph = image_model(self._network, checkpoint.card, noise)
        self.image = stamp(self._graph, card_json(checkpoint.card))
        self.model = self._open(self.image)

    def int8_image(self, examples: Examples, person: str | None) -> tuple[bytes, dict[str, Any]]:
        """Quantise the image model on the `examples` of `person`, and give its bytes and the results of its checks."""
        model, examples = self.model, examples.labelled()
        small = quantise(self._graph, list(examples.images(model, person)), compact=True)
        content = stamp(small, card_json(with_half_profiles(model.card)))
        (original, before), (quantised, after) = (
            evaluate_files(both, examples.files, examples.options, person, live=False)
            for both in (model, self._open(content))
        )
        if after["event_f1"] < before["event_f1"] - MAX_F1_LOSS:
            raise ModelError(
                f"int8 would lower the event F1 from {before['event_f1']:.3f} to {after['event_f1']:.3f}, so nothing "
                "was written. Leave out --int8."
            )
        pairs = [(ours[1], theirs[1]) for ours, theirs in zip(original.outcomes, quantised.outcomes, strict=True)]
        share = agreement.check_agreement(pairs, model.confidence, agreement.INT8, "the int8 model")
        return content, {"event_f1_float": before["event_f1"], "event_f1_int8": after["event_f1"], "agreement": share}

    def signal(self, fit: Fit, examples: Examples, int8: bool) -> tuple[bytes, dict[str, Any]]:
        """Build the signal graph, and give its bytes and the results of its checks.

        Args:
            fit: The person to build in.
            examples: Real recordings to check it on. With none, bursts of noise are used.
            int8: Whether to quantise it, which needs real recordings.
        """
        opened, card, encoding = self.model, self.model.card, self.model.painter.encoding
        if not fit.boxes_know:
            log.warning(
                "The boxes alone don't know this person's motions well. --input stream holds the whole calibration."
            )
        graph = SignalGraph(self._network, card, fit.gains, opened.confidence)
        length = IMAGE_PX * graph.tick_samples
        real = examples.windows(opened, fit, length)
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
            "agreement": _check_signal_graph(model, opened, fit, windows, self._network.preset.pool, tolerance),
            "checked_on": "recordings" if real else "bursts of noise",
            "samples": length,
            "gains": fit.whose,
            "verdict": fit.verdict.grade,
        }
        del model.graph.output[1]
        count, columns = model.graph.output[0].type.tensor_type.shape.dim
        count.dim_param, columns.dim_value = "K", 5
        own = replace(card, input="signal", encoding=replace(encoding, unit=fit.gains.unit))
        own = replace(own, people={}, average=Fit(fit.gains), decider=None, older={})
        return stamp(
            model, card_json(own) | own.described(fit.verdict) | {"samples": length, "confidence": opened.confidence}
        ), checks

    def _open(self, content: bytes) -> Model:
        return model_of(self.path, content, self._confidence)


def _check_signal_graph(
    model: onnx.ModelProto,
    opened: Model,
    fit: Fit,
    windows: Sequence[Array],
    pool: int,
    tolerance: agreement.Tolerance,
) -> float:
    """Compare the graph's image and detections with those of the code that `detect.py` runs.

    A high --confidence would leave little or nothing to compare, so the graph's threshold is lowered for the check.
    """
    least_score, lowered = min(opened.confidence, CONFIDENCE), copy.deepcopy(model)
    (threshold,) = (tensor for tensor in lowered.graph.initializer if tensor.name == "confidence")
    threshold.CopyFrom(onnx.numpy_helper.from_array(np.array([least_score], np.float32), threshold.name))
    session, painter, card = open_session(lowered.SerializeToString()), opened.painter, opened.card
    encoding, outcomes, pixel_errors = painter.encoding, [], []
    for window in windows:
        table, image = session.run(None, {"emg": window})
        trace = TraceBuilder(encoding, encoding.rate_hz, fit.gains.values, fit.gains.unit == "count").push(
            window[list(fit.gains.order or range(len(window)))]
        )
        columns = columns_at(trace.values, np.array([0]), painter)
        pixel_errors.append(np.abs(image.transpose(1, 2, 0) - painter.draw(columns, pool)[0]).mean())
        boxes = to_boxes(opened.needed_boxes("a signal graph")(painter.draw(columns)), groups=card.groups)[0]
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

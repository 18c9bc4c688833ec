"""Fits a baseline and saves it as ONNX. All scaling and tuning sees the training recordings only."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from emgvision.arrays import Array
from emgvision.data.joint_angles import angle_table, joint_angles
from emgvision.data.labels.labelled import Labelled
from emgvision.errors import ModelError
from emgvision.events import Event, class_index
from emgvision.imaging.trace import model_input
from emgvision.model.baseline import FEATURES_INPUT, FEATURES_OUTPUTS
from emgvision.model.card import Card
from emgvision.model.feature_windows import Leveller, View, by_tick, events_of, held_part, same_rate, voted
from emgvision.model.files import card_json, open_session
from emgvision.studies.baselines.base import Method, TrainingWindows, UnsuitableError
from emgvision.studies.baselines.lda import fit_angles
from emgvision.studies.evaluation.events import match, rates
from emgvision.training.networks.onnx_files import stamp, to_onnx

TUNING_SHARE = 0.25
_SMOOTHING = list(itertools.product((0.15, 0.3, 0.6, 1.0), (0.25, 0.5, 1.0)))


@dataclass(frozen=True, eq=False)
class Levelled:
    """A filtered training recording. For each tick: its last sample, whether data are missing, and the joints' angles.

    From `tuning_from` on, which lies in a rest where there is one, it belongs to the tuning part.
    """

    signal: Array
    ends: Array
    missing: Array
    events: Sequence[Event]
    tuning_from: int
    angles_deg: Array


def level(item: Labelled, card: Card) -> Levelled:
    """Filter the recording `item`, and scale it by its person's gains in `card`."""
    recording, encoding = item.read(), card.signal_encoding("The data")
    emg = model_input(recording, encoding)
    if not same_rate(emg.rate_hz, encoding):
        raise UnsuitableError(
            f"Its features depend on the rate, and {item.path.name} has {emg.rate_hz:g} Hz, not {encoding.rate_hz:g}."
        )
    gains = card.stored_fit(recording.person).gains
    signal, trace = Leveller(encoding, emg.rate_hz, gains.for_unit(emg.unit, item.path), emg.coarse).push(emg.read())
    times_s = (np.arange(len(trace)) + 1) * encoding.tick_s
    events, angles_deg = item.events, angle_table(joint_angles(recording, times_s), card.angle_channels, len(trace))
    pauses = [(before.end_s + after.onset_s) / 2 / encoding.tick_s for before, after in itertools.pairwise(events)]
    aim = (1 - TUNING_SHARE) * len(trace)
    cut = min(pauses, key=lambda tick: abs(tick - aim), default=len(trace) if events else aim)
    return Levelled(signal, trace.values, np.any(trace.missing, axis=1), events, round(cut), angles_deg)


class _WithAngles(nn.Module):
    def __init__(self, probabilities: nn.Module, angles: nn.Module | None) -> None:
        super().__init__()
        self.probabilities, self.angles = probabilities, angles

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        probabilities = self.probabilities(features)
        return probabilities, self.angles(features) if self.angles else probabilities[:, :-1] * torch.nan


def fit_baseline(method: Method, data: Sequence[Levelled], card: Card, seed: int) -> bytes:
    """Fit a `method` to `data` from a `seed`, and give its ONNX file, with this `card`.

    The row of the grid and the smoothing are chosen by event F1 on the last quarter of each recording.

    Where that quarter holds all of some motion, nothing is held back: the tuning is then on the fitted data themselves.
    """
    early = _examples(method, data, card, seed, held_back=True)
    if early is None:
        data = [replace(item, tuning_from=0) for item in data]
    whole = _examples(method, data, card, seed, held_back=False) if early is None or not method.slow else early
    if whole is None:
        raise UnsuitableError("It needs windows of every motion and of rest, and the labels leave none of one of them.")
    tuning = [
        (item, _tuning_features(method.view, item, card))
        for item in data[:: 1 + len(data) // 24]
        if item.tuning_from < len(item.ends) - 16
    ]
    trials = []
    for row in method.grid:
        module = method.fit(early or whole, seed, **row).eval()
        trials.append((*_best_smoothing(module, method.view, tuning, card), row, module))
    _, view, row, module = max(trials, key=lambda trial: trial[0])
    if early is not None and not method.slow:
        module = method.fit(whole, seed, **row)
    module = _WithAngles(module, fit_angles(whole) if method.has_angle else None).eval()

    sample = whole.features[:: 1 + len(whole.features) // 64]
    model = to_onnx(module, sample[:1], FEATURES_INPUT, FEATURES_OUTPUTS)
    card = card if method.has_angle else card.with_angles(spans_deg={}, rest_deg={}, motion_channels={})
    content = stamp(model, card_json(replace(card, input=FEATURES_INPUT)) | {"view": asdict(view)})
    if not np.allclose(
        open_session(content).run(None, {FEATURES_INPUT: sample})[0], _run(module.probabilities, sample), atol=0.02
    ):
        raise ModelError(
            "The exported baseline differs from the fitted one. Install the versions that emgvision asks for."
        )
    return content


@torch.no_grad()
def _run(module: nn.Module, features: Array) -> Array:
    return torch.cat([module(part) for part in torch.from_numpy(features).split(256)]).numpy()


def _examples(
    method: Method, data: Sequence[Levelled], card: Card, seed: int, held_back: bool
) -> TrainingWindows | None:
    """Windows at random ticks, but none with missing data. None where a class has under two."""
    encoding, index = card.signal_encoding("The data"), class_index(card.classes)
    share = min(1, method.most_windows / sum(len(item.ends) for item in data))
    rng, parts = np.random.default_rng(seed), []
    for item in data:
        reach = round(min(0.25, method.view.window_s) / encoding.tick_s) + 1
        usable = np.convolve(item.missing, np.ones(reach))[: item.tuning_from if held_back else len(item.missing)] == 0
        ticks = np.flatnonzero(usable & (rng.random(len(usable)) < share))
        times_s = (ticks + 1) * encoding.tick_s - method.view.lag_s
        labels, angles = np.full(len(ticks), len(index)), np.full(len(ticks), np.nan)
        for event in item.events:
            inside = slice(*np.searchsorted(times_s, [event.onset_s, event.end_s]))
            labels[inside] = index[event.motion.casefold()]
            angles[held_part(inside.start, inside.stop)] = event.angle_deg
        if len(ticks):
            parts.append(
                (
                    method.view.describe(item.signal, item.ends[ticks], encoding.rate_hz),
                    labels,
                    angles,
                    item.angles_deg[ticks],
                )
            )
    if not parts:
        return None
    features, labels, angles, joints = (np.concatenate(column) for column in zip(*parts, strict=True))
    return (
        TrainingWindows(features, labels, angles, card.classes, joints)
        if np.bincount(labels, minlength=len(index) + 1).min() > 1
        else None
    )


def _tuning_features(view: View, item: Levelled, card: Card) -> Array:
    encoding = card.signal_encoding("The data")
    stride = view.stride(encoding.tick_s)
    return view.describe(item.signal, item.ends[item.tuning_from + stride - 1 :: stride], encoding.rate_hz)


def _best_smoothing(
    module: nn.Module, view: View, tuning: Sequence[tuple[Levelled, Array]], card: Card
) -> tuple[float, View]:
    """F1 moves in coarse steps, so the share of ticks that are right breaks ties."""
    tick_s, index = card.signal_encoding("The data").tick_s, class_index(card.classes)
    parts, right = [], []
    for item, features in tuning:
        probabilities = by_tick(
            voted(_run(module, features), view.votes), view, tick_s, len(item.ends) - item.tuning_from
        )
        start_s, labels = item.tuning_from * tick_s, np.full(len(probabilities), len(index))
        truth = [
            replace(event, onset_s=event.onset_s - start_s)
            for event in item.events
            if event.onset_s >= start_s - tick_s
        ]
        for event in truth:
            labels[max(0, round(event.onset_s / tick_s)) : round(event.end_s / tick_s)] = index[event.motion.casefold()]
        parts.append((probabilities, item.missing[item.tuning_from :], truth))
        right.append(np.mean(probabilities.argmax(axis=1) == labels))

    def f1(trial: View) -> float:
        pairs = [
            (truth, events_of(probabilities, probabilities, missing, trial, card.classes, tick_s))
            for probabilities, missing, truth in parts
        ]
        return rates(
            *(
                sum(counts)
                for counts in zip((0, 0, 0), *((len(match(t, f)), len(t), len(f)) for t, f in pairs), strict=True)
            )
        )["f1"]

    scores = {
        trial: f1(trial)
        for trial in (replace(view, smooth_s=smooth, shortest_s=shortest) for smooth, shortest in _SMOOTHING)
    }
    tied = [trial for trial, score in scores.items() if score == max(scores.values())]
    return scores[tied[0]] + 0.5 * float(np.mean(right or [0])), tied[len(tied) // 2]

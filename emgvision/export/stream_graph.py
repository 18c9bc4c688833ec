"""`export --input stream`: the controller's own step graph, proved on real and faulty signals. It needs no torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly, sosfilt

from emgvision.arrays import Array
from emgvision.data.decider_parts import Profile
from emgvision.dsp.envelopes import usual_rms
from emgvision.dsp.filters import band_pass
from emgvision.errors import ModelError
from emgvision.export.examples import Examples
from emgvision.files import as_cell, write_file
from emgvision.imaging.trace import model_input
from emgvision.runtime.calibration.alignment import levels_of
from emgvision.runtime.columns.evidence import band_powers, correlations_of
from emgvision.runtime.control.rules import STATES, Policy
from emgvision.runtime.control.step import Signal, Step
from emgvision.runtime.engine import Engine
from emgvision.runtime.fit import Fit
from emgvision.runtime.network import open_session
from emgvision.units import unit_factor

MIN_AGREEMENT, MAX_ANGLE_DEG, MAX_SCORE = 0.995, 0.5, 0.02
STOP_WITHIN_S = 0.1
_CHECKED_S, _EACH_S, _VECTORS_S = 120.0, 30.0, 12.0
_FAULT_S, _BEFORE_FAULT_S, _AFTER_FAULT_S = 0.3, 3.0, 3.0
_MADE_UP_S, _MADE_UP_MOTIONS = 2.0, 6  # of each rest and each motion
Outputs = dict[str, Array]

# Each spoils the samples of one channel, given that channel's usual RMS.
_FAULTS: Mapping[str, Callable[[Array, float], Array]] = {
    "a dropout": lambda samples, rms: 0 * samples,
    "NaNs": lambda samples, rms: np.nan * samples,
    "infinity": lambda samples, rms: samples + np.inf,
    "a flat channel": lambda samples, rms: 0 * samples + rms,
    "a saturated channel": lambda samples, rms: np.where(samples > np.median(samples), 20 * rms, -20 * rms),
}


def stream_graph(
    engine: Engine, fit: Fit, examples: Examples, signal: Signal, confidence: float | None
) -> tuple[bytes, dict[str, Any], Array]:
    """Build the step graph and prove it.

    Args:
        engine: The model.
        fit: The person to build in.
        examples: Real recordings to prove it on. With none, noise at the levels of the person's motions is used.
        signal: What the controller will be sent.
        confidence: The threshold to build in, in place of the model's own.

    Returns:
        The file's bytes, the results of the checks, and the samples for the test vectors.
    """
    if fit.profile is None:
        raise ModelError(
            f"{engine.path} has neither a profile nor a column head of the kind that a step graph runs. Give "
            "--calibrate with labelled recordings, or tune it for a minute with `emgvision train --weights`."
        )
    engine.painter.encoding.check_rate(signal.rate_hz, "The controller's signal, by --rate,")
    real = _real_signals(engine, examples, signal)
    if real and signal.unit is None:
        signal = replace(signal, coarse=bool(np.array_equal(real[0], np.rint(real[0]))))
    step = Step(engine.card, fit, signal, Policy(confidence))
    content, signals = step.graph(), real or [_made_up_signal(engine, fit, signal)]
    session = open_session(content)
    runs = [
        (run_graph(session, samples), _run_steps(step, samples, step.samples, step.first_state()))
        for samples in signals
    ]
    liveliest = int(np.argmax([ours["scores"].sum() for ours, _ in runs]))
    if not any((theirs["active"] if real else theirs["scores"] > 0.5).any() for _, theirs in runs):
        raise ModelError(
            "The model commands nothing on the examples, so the step graph could not be checked, and nothing was "
            "written. Give recordings of its motions with --calibrate or --data, or train it for longer."
        )
    rms = float(usual_rms(fit.gains.for_unit(signal.unit, signal.label))[fit.gains.places[0]])
    faulty = _prove_stops(session, step, signals[liveliest], runs[liveliest][0], rms)
    runs += [
        (run_graph(session, samples), _run_steps(step, samples, step.samples, step.first_state())) for samples in faulty
    ]
    checks = {
        "agreement": _check_agreement(runs),
        "checked_on": "recordings" if real else "bursts of noise",
        "faults_checked": len(faulty),
        "rate_hz": signal.rate_hz,
        "unit": signal.unit,
        "samples": step.samples,
        "gains": fit.whose,
        "verdict": fit.verdict.grade,
    }
    return content, checks, np.hstack([signals[liveliest][:, : round(_VECTORS_S * signal.rate_hz)], *faulty[:2]])


def run_graph(session: Any, samples: Array) -> Outputs:
    """Feed `samples` [channels, n] to the step graph of `session`, from its start. Give each output [steps, size]."""
    names, (emg, state) = [output.name for output in session.get_outputs()], session.get_inputs()

    def one_step(emg: Array, state: Array) -> Outputs:
        return dict(zip(names, session.run(None, {"emg": emg, "state": state}), strict=True))

    return _run_steps(one_step, samples, emg.shape[1], np.zeros(state.shape, np.float32))


def write_test_vectors(out: Path, content: bytes, samples: Array, engine: Engine) -> list[str]:
    """Write beside a step graph the samples to feed a port of it, and what it should give at each step.

    Args:
        out: The graph's file.
        content: Its bytes.
        samples: [channels, n].
        engine: Names the outputs' columns.
    """
    outputs, card = run_graph(open_session(content), samples), engine.card
    parts = {"status": [""], "unknown": [""], "angles_deg": card.angle_channels}
    header = [as_cell(f"{name} {part}".strip()) for name in outputs for part in parts.get(name, card.classes)]
    rows = ["\t".join(f"{value:.6g}" for value in row) for row in np.hstack(list(outputs.values()))]
    paths = out.with_suffix(".test-input.f32"), out.with_suffix(".test-output.tsv")
    write_file(paths[0], samples.T.astype("<f4").tobytes())
    write_file(paths[1], "\n".join(["\t".join(header), *rows, ""]))
    return [str(path) for path in paths]


def _run_steps(one_step: Callable[[Array, Array], Outputs], samples: Array, size: int, state: Array) -> Outputs:
    steps = []
    with np.errstate(all="ignore"):
        for first in range(0, samples.shape[1] - size + 1, size):
            steps.append(one_step(np.ascontiguousarray(samples[:, first : first + size], np.float32), state))
            state = steps[-1].pop("next_state").astype(np.float32)
    return {name: np.array([outputs[name] for outputs in steps]) for name in steps[0]}


def _check_agreement(runs: Sequence[tuple[Outputs, Outputs]]) -> float:
    """The graph under ONNX Runtime against the same step in NumPy, output by output."""
    ours, theirs = ({name: np.vstack([run[side][name] for run in runs]) for name in runs[0][0]} for side in (0, 1))
    tolerances = {"scores": MAX_SCORE, "effort": MAX_SCORE, "peak_deg": MAX_ANGLE_DEG, "angles_deg": MAX_ANGLE_DEG}
    agrees = {name: (np.abs(ours[name] - theirs[name]) <= tolerances.get(name, 0)).all(axis=1) for name in ours}
    share = float(np.all(list(agrees.values()), axis=0).mean())
    if share < MIN_AGREEMENT:
        worst = min(agrees, key=lambda name: agrees[name].mean())
        raise ModelError(
            f"Nothing was written, as the step graph differs from the original in {1 - share:.1%} of the steps, most "
            f"often in `{worst}`. That is a fault of ours. Please report it, with the model and the rate."
        )
    return share


def _prove_stops(session: Any, step: Step, samples: Array, clean: Outputs, rms: float) -> list[Array]:
    """Spoil the first channel in the middle of a motion, in each way. Give the spoiled signals."""
    rate_hz, strength = step.samples / step.step_s, clean["scores"].sum(axis=1) + clean["active"].sum(axis=1)
    at = int(np.argmax(strength > 0.9 * strength.max())) * step.samples
    first = max(0, at - round(_BEFORE_FAULT_S * rate_hz) // step.samples * step.samples)
    part, fault = (
        samples[:, first : at + round(_AFTER_FAULT_S * rate_hz)],
        slice(at - first, at - first + round(_FAULT_S * rate_hz)),
    )
    spoiled_signals = []
    for name, spoil in _FAULTS.items():
        spoiled = part.copy()
        spoiled[0, fault] = spoil(spoiled[0, fault], rms)
        outputs = run_graph(session, spoiled)
        # A slow device needs longer, since a few equal samples in a row are ordinary there.
        late = slice(
            (fault.start + max(round(STOP_WITHIN_S * rate_hz), 20)) // step.samples, fault.stop // step.samples
        )
        if outputs["active"][late].any() or (outputs["status"][late] == STATES.index("ok")).any():
            raise ModelError(f"The step graph does not stop for {name}, so nothing was written. Please report this.")
        spoiled_signals.append(spoiled)
    return [*spoiled_signals, part + np.float32(np.rint(50 * rms) if rms > 1 else 50 * rms)]


def _real_signals(engine: Engine, examples: Examples, signal: Signal) -> list[Array]:
    signals, left_s = [], _CHECKED_S
    for path in examples.recordings[:: max(1, len(examples.recordings) // 4)]:
        emg = model_input(examples.options.read(path), engine.painter.encoding)
        if (factor := unit_factor(emg.unit, signal.unit)) and left_s > 0:
            samples = emg.read(0, round(_EACH_S * emg.rate_hz)) * np.float32(factor)
            if (ratio := Fraction(signal.rate_hz / emg.rate_hz).limit_denominator(200)) != 1:
                samples = resample_poly(
                    np.nan_to_num(samples), ratio.numerator, ratio.denominator, axis=1, padtype="mean"
                )
            signals.append(samples.astype(np.float32))
            left_s -= samples.shape[1] / signal.rate_hz
    return signals


def _made_up_signal(engine: Engine, fit: Fit, signal: Signal) -> Array:
    """Noise with the levels and the correlations of the person's rest, and of each of their first motions in turn."""
    assert fit.profile is not None
    rng, edges_hz, profile = np.random.default_rng(0), engine.painter.encoding.bands_hz, fit.profile
    gains = fit.gains.for_unit(signal.unit, signal.label)
    centroids = profile.centroids[0] if isinstance(profile, Profile) else profile.centres[: len(engine.card.classes)]
    features = np.array([row for motion in centroids[:_MADE_UP_MOTIONS] for row in (profile.rest, motion)])
    if isinstance(profile, Profile):
        rms = np.sqrt(band_powers(features)) * usual_rms(gains)[fit.gains.places, None]
    else:
        rms = (10 ** (levels_of(features) / 2) / gains)[:, fit.gains.places]
    rms = np.repeat(rms, round(_MADE_UP_S * signal.rate_hz), axis=0)
    samples = np.zeros(rms.shape[1::-1])
    for band in range(rms.shape[2]):
        noise = sosfilt(band_pass(edges_hz[band : band + 2], signal.rate_hz), rng.normal(size=samples.shape))
        if isinstance(profile, Profile):
            parts = zip(features, np.split(noise, len(features), axis=1), strict=True)
            noise = np.hstack([_mixing(correlations_of(row)) @ part for row, part in parts])
        samples += noise / noise.std() * rms[..., band].T
    return samples.astype(np.float32)


def _mixing(correlations: Array) -> Array:
    """The matrix that gives independent signals these `correlations`, as nearly as can be."""
    values, vectors = np.linalg.eigh(correlations)
    root = vectors * np.sqrt(values.clip(1e-3))
    return root / np.linalg.norm(root, axis=1, keepdims=True)

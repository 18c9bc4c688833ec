"""`export --input stream`: the controller's own step graph, proved on real and faulty signals. It needs no torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.control.rules import Policy
from emgvision.control.starting import step_of
from emgvision.control.step import Signal, Step
from emgvision.decision import STATES
from emgvision.dsp.envelopes import usual_rms
from emgvision.errors import ModelError
from emgvision.exporting.check_signals import made_up_motions, made_up_movements, real_signals
from emgvision.exporting.examples import Examples
from emgvision.exporting.vectors import FAULT_S, Outputs, Vectors
from emgvision.joints import Joint
from emgvision.model.fit import Fit
from emgvision.model.graphs.session import open_session
from emgvision.model.model import Model

MIN_AGREEMENT, MAX_ANGLE_DEG, MAX_SCORE = 0.995, 0.5, 0.02
MAX_JOINT_DEG, MAX_TORQUE_NM = 0.1, 0.05
STOP_WITHIN_S = 0.1
_CHECKED_PIECES = 4
_BEFORE_FAULT_S, _AFTER_FAULT_S = 3.0, 3.0

# Each spoils the samples of one channel, given that channel's usual RMS.
_FAULTS: Mapping[str, Callable[[Array, float], Array]] = {
    "a dropout": lambda samples, rms: 0 * samples,
    "NaNs": lambda samples, rms: np.nan * samples,
    "infinity": lambda samples, rms: samples + np.inf,
    "a flat channel": lambda samples, rms: 0 * samples + rms,
    "a saturated channel": lambda samples, rms: np.where(samples > np.median(samples), 20 * rms, -20 * rms),
}


class ProvedStep(NamedTuple):
    """A `step`, the `content` of its ONNX file, the results of its `checks`, and its test `samples` and `outputs`."""

    step: Step
    content: bytes
    checks: dict[str, Any]
    samples: Array
    outputs: Outputs


def stream_graph(
    model: Model, fit: Fit, examples: Examples, signal: Signal, confidence: float | None, joints: Sequence[Joint] = ()
) -> ProvedStep:
    """Build the step graph and prove it.

    Args:
        model: The model.
        fit: The person to build in.
        examples: Real recordings to prove it on. With none, noise at the levels of the person's motions is used.
        signal: What the controller will be sent.
        confidence: The threshold to build in, in place of the model's own.
        joints: The joint map to build in.
    """
    if not fit.has_profile:
        raise ModelError(
            f"{model.path} has no profile, which a step graph needs. Give "
            "--calibrate with labelled recordings, or tune it for a minute with `emgvision train --weights`."
        )
    model.painter.encoding.check_rate(signal.rate_hz, "The controller's signal, by --rate,")
    real = list(islice(further := real_signals(model, examples, signal), _CHECKED_PIECES))
    if real and signal.unit is None:
        signal = replace(signal, coarse=bool(np.array_equal(real[0], np.rint(real[0]))))
    step = step_of(model, fit, signal, Policy(confidence), joints)
    session = open_session(content := step.graph())
    signals = real or [made_up_motions(model, fit, signal)]

    def reference(samples: Array) -> Outputs:
        return _run_steps(step, samples, step.samples, step.first_state())

    runs = [(run_graph(session, samples), reference(samples)) for samples in signals]
    liveliest = int(np.argmax([ours["scores"].sum() for ours, _ in runs]))
    if not any((theirs["active"] if real else theirs["scores"] > 0.5).any() for _, theirs in runs):
        raise ModelError(
            "The model commands nothing on the examples, so the step graph could not be checked, and nothing was "
            "written. Give recordings of its motions with --calibrate or --data, or train it for longer."
        )
    rms = float(usual_rms(fit.gains.for_unit(signal.unit, signal.label))[fit.gains.places[0]])
    faulty, outputs_in_faults = _prove_stops(session, step, signals[liveliest], runs[liveliest][0], rms)
    fault_runs = zip(outputs_in_faults, map(reference, faulty), strict=True)
    checks = {
        "agreement": check_agreement([*runs, *fault_runs], "the step graph"),
        "checked_on": "recordings" if real else "bursts of noise",
        "faults_checked": len(faulty),
        "rate_hz": signal.rate_hz,
        "unit": signal.unit,
        "samples": step.samples,
        "gains": fit.whose,
        "verdict": fit.verdict.grade,
    }

    commanded = set(fit.verdict.motions or model.card.classes)
    commanded &= {motion for joint in joints for motion in joint.motions} if joints else commanded
    vectors = Vectors(step, set(map(model.card.classes.index, commanded)))
    for samples, (outputs, _) in zip(signals, runs, strict=True):
        vectors.take(samples, outputs)
    while vectors.lacks_motions and (piece := next(further, None)) is not None:
        vectors.take(piece, run_graph(session, piece))
    if vectors.lacks_motions and real:
        vectors.take(noise := made_up_motions(model, fit, signal), run_graph(session, noise))
    odd = made_up_movements(model, fit, signal)
    while vectors.lacks_unknown and (piece := next(odd, None)) is not None:
        vectors.take(piece, run_graph(session, piece))
    joined = vectors.samples({name: partial(spoil, rms=rms) for name, spoil in _FAULTS.items()})  # type: ignore[call-arg]
    samples = np.hstack([signals[liveliest], *faulty]) if joined is None else joined
    outputs = run_graph(session, samples)
    return ProvedStep(step, content, checks | vectors.contents(outputs), samples, outputs)


def run_graph(session: Any, samples: Array) -> Outputs:
    """Feed `samples` [channels, n] to the step graph of `session`, from its start. Give each output [steps, size]."""
    names, (emg, state) = [output.name for output in session.get_outputs()], session.get_inputs()

    def one_step(emg: Array, state: Array) -> Outputs:
        return dict(zip(names, session.run(None, {"emg": emg, "state": state}), strict=True))

    return _run_steps(one_step, samples, emg.shape[1], np.zeros(state.shape, np.float32))


def _run_steps(one_step: Callable[[Array, Array], Outputs], samples: Array, size: int, state: Array) -> Outputs:
    steps = []
    with np.errstate(all="ignore"):
        for first in range(0, samples.shape[1] - size + 1, size):
            steps.append(one_step(np.ascontiguousarray(samples[:, first : first + size], np.float32), state))
            state = steps[-1].pop("next_state").astype(np.float32)
    return {name: np.array([outputs[name] for outputs in steps]) for name in steps[0]}


def check_agreement(runs: Sequence[tuple[Outputs, Outputs]], what: str) -> float:
    """The share of steps in which `what` was exported agrees with its original, from the `runs` of both."""
    ours, theirs = ({name: np.vstack([run[side][name] for run in runs]) for name in runs[0][0]} for side in (0, 1))
    tolerances = {"scores": MAX_SCORE, "effort": MAX_SCORE, "peak_deg": MAX_ANGLE_DEG, "angles_deg": MAX_ANGLE_DEG}
    tolerances |= {"joints_deg": MAX_JOINT_DEG, "activation": MAX_SCORE, "torques_nm": MAX_TORQUE_NM}
    agrees = {name: (np.abs(ours[name] - theirs[name]) <= tolerances.get(name, 0)).all(axis=1) for name in ours}
    share = float(np.all(list(agrees.values()), axis=0).mean())
    if share < MIN_AGREEMENT:
        worst = min(agrees, key=lambda name: agrees[name].mean())
        raise ModelError(
            f"Nothing was written, as {what} differs from the original in {1 - share:.1%} of the steps, most "
            f"often in `{worst}`. That is a fault of ours. Please report it, with the model and the rate."
        )
    return share


def _prove_stops(
    session: Any, step: Step, samples: Array, clean: Outputs, rms: float
) -> tuple[list[Array], list[Outputs]]:
    """Spoil the first channel in the middle of a motion, in each way. Give the spoiled signals and their outputs."""
    rate_hz, strength = step.samples / step.step_s, clean["scores"].sum(axis=1) + clean["active"].sum(axis=1)
    at = int(np.argmax(strength > 0.9 * strength.max())) * step.samples
    first = max(0, at - round(_BEFORE_FAULT_S * rate_hz) // step.samples * step.samples)
    part, fault = (
        samples[:, first : at + round(_AFTER_FAULT_S * rate_hz)],
        slice(at - first, at - first + round(FAULT_S * rate_hz)),
    )
    spoiled_signals, results = [], []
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
        results.append(outputs)
    offset = part + np.float32(np.rint(50 * rms) if rms > 1 else 50 * rms)
    return [*spoiled_signals, offset], [*results, run_graph(session, offset)]

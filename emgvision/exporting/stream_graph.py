"""`export --input stream`: the controller's own step graph, proved on real and faulty signals. It needs no torch."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.control.rules import Policy
from emgvision.control.starting import step_of
from emgvision.control.step import Signal, Step
from emgvision.decision import STATES
from emgvision.dsp.levels import usual_rms
from emgvision.errors import ModelError
from emgvision.exporting.check_signals import made_up_motions, made_up_movements, real_signals
from emgvision.exporting.examples import Examples
from emgvision.exporting.vectors import FAULT_S, Outputs, Vectors
from emgvision.joints import Joint
from emgvision.model.files import open_session
from emgvision.model.fit import Fit
from emgvision.model.model import Model

MIN_AGREEMENT, MAX_ANGLE_DEG, MAX_SCORE = 0.995, 0.5, 0.02
MAX_JOINT_DEG, MAX_TORQUE_NM = 0.1, 0.05
STOP_WITHIN_S = 0.1
MOST_VECTOR_MOTIONS = 12  # all motions share their code, and every step checks the scores of all
_SEARCHED_PIECES = 4  # for a first command
_COMPARED_EVERY = 40  # steps. NumPy takes four times as long for one as the graph does.
_TOLERANCES: dict[str, Any] = {
    **dict.fromkeys(("scores", "effort", "activation"), MAX_SCORE),
    **dict.fromkeys(("peak_deg", "angles_deg"), MAX_ANGLE_DEG),
    **{"joints_deg": MAX_JOINT_DEG, "torques_nm": MAX_TORQUE_NM},
}
_STATE_TOLERANCE = 1e-3  # of a value of the state, or of 1 where that is more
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


def step_to_export(
    model: Model, fit: Fit, examples: Examples, signal: Signal, confidence: float | None, joints: Sequence[Joint] = ()
) -> tuple[Step, Iterator[Array]]:
    """The step, and the real signals to `prove` it on.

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
    real = next(further := real_signals(model, examples, signal), None)
    if real is not None and signal.unit is None:
        signal = replace(signal, coarse=bool(np.array_equal(real, np.rint(real))))
    return step_of(model, fit, signal, Policy(confidence), joints), further if real is None else chain([real], further)


def prove(step: Step, signals: Iterator[Array], model: Model, fit: Fit) -> ProvedStep:
    """Build the graph of the `step` of a `model` and a `fit`, and prove it on real `signals`, if there are any."""
    real, signal, joints = next(signals, None), step.signal, step.joints
    proof = _Proof(step, open_session(content := step.graph()))
    commanded = set(fit.verdict.motions or model.card.classes)
    commanded &= {motion for joint in joints for motion in joint.motions} if joints else commanded
    labels = sorted(map(model.card.classes.index, commanded))[:MOST_VECTOR_MOTIONS]
    vectors, noise = Vectors(step, set(labels)), partial(made_up_motions, model, fit, signal, labels)

    for samples in [noise()] if real is None else islice(chain([real], signals), _SEARCHED_PIECES):
        vectors.take(samples, outputs := proof.run(samples))
        if (outputs["scores"] > 0.5 if real is None else outputs["active"]).any():
            break
    else:
        proof.agreement()
        raise ModelError(
            "The model commands nothing on the examples, so the step graph could not be checked, and nothing was "
            "written. Give recordings of its motions with --calibrate or --data, or train it for longer."
        )
    rms = float(usual_rms(fit.gains.for_unit(signal.unit, signal.label))[fit.gains.places[0]])
    faulty = _prove_stops(proof, samples, outputs, rms)

    while vectors.lacks_motions and (piece := next(signals, None)) is not None:
        vectors.take(piece, proof.run(piece))
    if vectors.lacks_motions and real is not None:
        vectors.take(piece := noise(), proof.run(piece))
    odd = made_up_movements(model, fit, signal)
    while vectors.lacks_unknown and (piece := next(odd, None)) is not None:
        vectors.take(piece, proof.run(piece))
    joined = vectors.samples({name: partial(spoil, rms=rms) for name, spoil in _FAULTS.items()})  # type: ignore[call-arg]
    outputs = proof.run(samples := np.hstack([samples, *faulty]) if joined is None else joined)
    checks = {
        "agreement": proof.agreement(),
        "checked_on": "bursts of noise" if real is None else "recordings",
        "faults_checked": len(faulty),
        "rate_hz": signal.rate_hz,
        "unit": signal.unit,
        "samples": step.samples,
        "gains": fit.whose,
        "verdict": fit.verdict.grade,
    }
    return ProvedStep(step, content, checks | vectors.contents(outputs), samples, outputs)


class _Proof:
    """Runs the graph of a `step` in a `session`, and has some of its steps done again by the NumPy code it is made of.

    Both begin from the graph's state, and the next states are compared too. So no step depends on those that are left
    out. Every step is taken at which a command or the status changes.
    """

    def __init__(self, step: Step, session: Any) -> None:
        self.step, self._session, self.state = step, session, step.first_state()
        self._pairs: list[tuple[Outputs, Outputs]] = []

    def run(self, samples: Array, state: Array | None = None) -> Outputs:
        """Each output [steps, size] for `samples`, from the start or from a `state`."""
        steps: list[Outputs] = []
        self.state, said = self.step.first_state() if state is None else state, b""
        for number, (emg, outputs) in enumerate(_steps(self._session, samples, self.state)):
            before, said = said, b"".join(outputs[name].tobytes() for name in ("status", "active", "unknown"))
            if said != before or number % _COMPARED_EVERY == 0:
                with np.errstate(all="ignore"):
                    self._pairs.append((dict(outputs), self.step(emg, self.state)))
            self.state = outputs.pop("next_state")
            steps.append(outputs)
        return _stacked(steps)

    def agreement(self) -> float:
        return check_agreement(self._pairs, "the step graph")


def run_graph(session: Any, samples: Array) -> Outputs:
    """Feed `samples` [channels, n] to the step graph of `session`, from its start. Give each output [steps, size]."""
    steps = _steps(session, samples, np.zeros(session.get_inputs()[1].shape, np.float32))
    return _stacked([{name: own[name] for name in own if name != "next_state"} for _, own in steps])


def _steps(session: Any, samples: Array, state: Array) -> Iterator[tuple[Array, Outputs]]:
    names, size = [output.name for output in session.get_outputs()], session.get_inputs()[0].shape[1]
    for first in range(0, samples.shape[1] - size + 1, size):
        emg = np.ascontiguousarray(samples[:, first : first + size], np.float32)
        outputs = dict(zip(names, session.run(names, {"emg": emg, "state": state}), strict=True))
        state = outputs["next_state"]
        yield emg, outputs


def _stacked(steps: Sequence[Outputs]) -> Outputs:
    return {name: np.array([outputs[name] for outputs in steps]) for name in steps[0]}


def check_agreement(runs: Sequence[tuple[Outputs, Outputs]], what: str) -> float:
    """The share of steps in which `what` was exported agrees with its original, from the `runs` of both."""
    ours, theirs = ({name: np.vstack([run[side][name] for run in runs]) for name in runs[0][0]} for side in (0, 1))
    tolerances = dict(_TOLERANCES)
    if "next_state" in ours:
        tolerances["next_state"] = _STATE_TOLERANCE * np.maximum(np.abs(theirs["next_state"]), 1)
    agrees = {name: (np.abs(ours[name] - theirs[name]) <= tolerances.get(name, 0)).all(axis=1) for name in ours}
    share = float(np.all(list(agrees.values()), axis=0).mean())
    if share < MIN_AGREEMENT:
        worst = min(agrees, key=lambda name: agrees[name].mean())
        raise ModelError(
            f"Nothing was written, as {what} differs from the original in {1 - share:.1%} of the steps, most "
            f"often in `{worst}`. That is a fault of ours. Please report it, with the model and the rate."
        )
    return share


def _prove_stops(proof: _Proof, samples: Array, clean: Outputs, rms: float) -> list[Array]:
    """Spoil the first channel in the middle of a motion, in each way. Give the spoiled signals."""
    step, strength = proof.step, clean["scores"].sum(axis=1) + clean["active"].sum(axis=1)
    rate_hz, at = step.signal.rate_hz, int(np.argmax(strength > 0.9 * strength.max())) * step.samples
    at = max(step.samples, min(at, (samples.shape[1] - round(FAULT_S * rate_hz)) // step.samples * step.samples))
    first = max(0, at - round(_BEFORE_FAULT_S * rate_hz) // step.samples * step.samples)
    part = samples[:, first : at + round(_AFTER_FAULT_S * rate_hz)]
    fault = slice(at - first, at - first + round(FAULT_S * rate_hz))
    proof.run(part[:, : fault.start])
    in_motion, spoiled_signals = proof.state, []
    # A slow device needs longer, since a few equal samples in a row are ordinary there.
    late = slice(max(round(STOP_WITHIN_S * rate_hz), 20) // step.samples, None)
    for name, spoil in _FAULTS.items():
        spoiled_signals.append(spoiled := part.copy())
        spoiled[0, fault] = spoil(spoiled[0, fault], rms)
        outputs = proof.run(spoiled[:, fault], in_motion)
        if outputs["active"][late].any() or (outputs["status"][late] == STATES.index("ok")).any():
            raise ModelError(f"The step graph does not stop for {name}, so nothing was written. Please report this.")
    offset = part + np.float32(np.rint(50 * rms) if rms > 1 else 50 * rms)
    proof.run(offset[:, : fault.stop])
    return [*spoiled_signals, offset]

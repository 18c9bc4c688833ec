"""A weak SIMULATED wearer lifts a load with the elbow, assisted through the real controller.

pip install '.[simulation]'
python benchmarks/assistance.py [--people 3] [--picture FILE.png]
"""

import argparse
import logging
import tempfile
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mujoco
import numpy as np
from tables import table
from weak_wearer import LIFT_S, MOTIONS, STEP_S, USUAL_NM, WeakWearer

import emgvision
from emgvision.arrays import Array
from emgvision.data.simulator import RATE_HZ, Body

GAINS_NM, SWEPT_NM = (0, 2.5, 5, 7.5), (0, 5, 7.5, 10, 12.5, 15)
LOADS_KG = 1.0, 1.5  # the wearer can just lift the first alone, and not quite the second
LIMIT_NM, RATE_NM_S, HIGH_DEG = 8.0, 40.0, 130
LEARNING_S, MEASURED_S = 60.0, 30.0
OSCILLATING_DEG = 5.0  # the standard deviation of an angle that is to be held
SENSOR_S, PACKET_S, LINK_S, MOTOR_S, LISTENER_WAITS_S = 0.048, 0.0135, 0.01, 0.01, 0.1
FAULT_AT_S = LEARNING_S + LIFT_S / 2  # at the top of a lift
ARM = f"""
<mujoco><option timestep="{STEP_S}"/><worldbody><body>
  <joint name="elbow" axis="0 -1 0" range="0 {HIGH_DEG}" damping="0.5" solreflimit="0.01 1"/>
  <geom name="forearm" type="capsule" fromto="0 0 0 0 0 -0.34" size="0.035" mass="1.5"/>
  <geom name="load" type="sphere" pos="0 0 -0.33" size="0.04" mass="{{0}}"/>
</body></worldbody></mujoco>
"""
JOINT_MAP = f"""
[joints.elbow]
mode = "assist"
range_deg = [0, {HIGH_DEG}]
speed_deg_s = 120
motions = {{{{ elbow_flexion = 1, elbow_extension = -1 }}}}
gain_nm = {{{{ elbow_flexion = {{0}}, elbow_extension = {{0}} }}}}
threshold = {{{{ elbow_flexion = 0.05, elbow_extension = 0.05 }}}}
torque_limit_nm = {LIMIT_NM}
torque_rate_nm_s = {RATE_NM_S}
"""


class Trial(NamedTuple):
    """A row for each step of the physics, once the wearer has learned. `sent` has each decision's times and torque."""

    target_deg: Array
    angle_deg: Array
    effort: Array
    motor_nm: Array
    sent: Array


def lifts(time_s: float) -> float:
    return 60 - 40 * np.cos(2 * np.pi * time_s / LIFT_S)


def hold(time_s: float) -> float:
    return 70.0


def run(
    body: Body,
    model: Path,
    gain_nm: float,
    target: Callable[[float], float],
    fault: str = "",
    load_kg: float = LOADS_KG[0],
) -> Trial:
    """The robot answers each decision with its angle, which the controller has two steps later, as in `stream`."""
    (joints := model.with_suffix(".toml")).write_text(JOINT_MAP.format(gain_nm))
    controller = emgvision.Controller(model, rate_hz=RATE_HZ, joints=joints)
    wearer, arm = WeakWearer(body, load_kg), mujoco.MjModel.from_xml_string(ARM.format(load_kg))
    data, rows = mujoco.MjData(arm), []
    sent: list[tuple[float, float, float]] = []
    in_the_air: deque[Array] = deque()
    on_the_link: deque[tuple[float, float]] = deque()
    answers: deque[float] = deque(maxlen=2)
    heard_s = wanted_nm = motor_nm = 0.0
    for step in range(round((LEARNING_S + MEASURED_S) / STEP_S)):
        now_s, angle_deg = step * STEP_S, float(np.degrees(data.qpos[0]))
        failing = fault if now_s >= FAULT_AT_S else ""
        own_nm, emg = wearer.step(target, now_s, angle_deg, data.qvel[0], is_braced=failing == "co-contraction")
        in_the_air.append(emg)
        if failing == "source lost":
            decisions = (
                [controller.stall(now_s - sent[-1][0])]
                if now_s - sent[-1][0] >= 0.02 and now_s > FAULT_AT_S + 0.08
                else []
            )
        elif len(in_the_air) >= (SENSOR_S + PACKET_S) / STEP_S:
            decisions = controller.push(np.hstack([in_the_air.popleft() for _ in range(round(PACKET_S / STEP_S))]))
        else:
            decisions = []
        for decision in decisions:
            sent.append((now_s, decision.t, (decision.torques_nm or {})["elbow"]))
            if failing != "listener hangs":
                on_the_link.append((now_s + LINK_S, sent[-1][2]))
                answers.append(angle_deg)
                controller.measure({"elbow": answers[0]})
        while on_the_link and on_the_link[0][0] <= now_s:
            heard_s, wanted_nm = on_the_link.popleft()
        # The robot keeps the manual's rules: with no decision its torque falls, and never faster than its own rate.
        aim_nm = wanted_nm if now_s - heard_s < LISTENER_WAITS_S else 0
        motor_nm += float(np.clip((aim_nm - motor_nm) / MOTOR_S, -RATE_NM_S, RATE_NM_S)) * STEP_S
        data.qfrc_applied[0] = own_nm + motor_nm
        mujoco.mj_step(arm, data)
        rows.append((target(now_s), angle_deg, wearer.effort, motor_nm))
    targets_deg, angles_deg, efforts, torques_nm = np.array(rows)[round(LEARNING_S / STEP_S) :].T
    return Trial(targets_deg, angles_deg, efforts, torques_nm, np.array(sent))


def print_gains(people: dict[Path, Body], load_kg: float, picture: Path | None) -> None:
    trials = {
        gain: [run(body, model, gain, lifts, load_kg=load_kg) for model, body in people.items()] for gain in GAINS_NM
    }
    unassisted, rows = np.mean([one.effort for one in trials[0]]), []
    for gain, own in trials.items():
        effort = np.mean([one.effort for one in own])
        error_deg = np.mean([np.sqrt(np.mean((one.angle_deg - one.target_deg) ** 2)) for one in own])
        rows.append((f"{gain:g}", f"{effort:.0%}", f"{effort / unassisted:.2f}", f"{error_deg:.1f}"))
    table(
        (
            f"Gain, N·m, with {load_kg:g} kg (simulated)",
            "Effort, of the wearer's most",
            "Against no assistance",
            "RMS error, °",
        ),
        rows,
    )
    if picture:
        import matplotlib.pyplot as plt

        figure, plots = plt.subplots(3, sharex=True, figsize=(9, 6), layout="constrained")
        for gain in GAINS_NM[::2]:
            for plot, values in zip(plots, trials[gain][0][1:], strict=False):
                plot.plot(np.arange(len(values)) * STEP_S, values, label=f"gain {gain:g} N·m")
        for plot, name in zip(plots, ("Angle, °", "Effort", "Motor, N·m"), strict=True):
            plot.set_ylabel(name)
        plots[0].set_title("Simulated")
        plots[1].legend()
        figure.savefig(picture)


def print_oscillation(people: dict[Path, Body]) -> None:
    swings = np.array(
        [[run(body, model, gain, hold).angle_deg.std() for model, body in people.items()] for gain in SWEPT_NM]
    )
    rows = [(f"{gain:g}", ", ".join(f"{one:.1f}" for one in own)) for gain, own in zip(SWEPT_NM, swings, strict=True)]
    table(("Gain, N·m (simulated)", "Standard deviation of a held angle, °, for each wearer"), rows)
    if first := next((gain for gain, own in zip(SWEPT_NM, swings, strict=True) if own.max() > OSCILLATING_DEG), None):
        print(f"It begins to oscillate at {first:g} N·m: {first / USUAL_NM:.1f} times the wearer's own usual torque.\n")


def print_faults(people: dict[Path, Body]) -> None:
    rows, gain = [], GAINS_NM[-1]
    for fault in ("source lost", "listener hangs", "co-contraction"):
        trials = [run(body, model, gain, lifts, fault) for model, body in people.items()]
        most_nm, rates, zero_s = max(np.abs(one.sent[:, 2]).max() for one in trials), [], []
        for one in trials:
            by_clock_s, by_signal_s, changes_nm = np.diff(one.sent, axis=0).T
            rates.append((np.abs(changes_nm) / np.where(by_signal_s > 0, by_signal_s, by_clock_s)).max())
            zero_s.append(LEARNING_S + STEP_S * np.flatnonzero(np.abs(one.motor_nm) > 0.01)[-1] - FAULT_AT_S)
        gone = "" if fault == "co-contraction" else f"{max(zero_s):.2f}"
        highest_deg = max(one.angle_deg.max() for one in trials)
        rows.append((fault, f"{most_nm:.1f}", f"{max(rates):.1f}", gone, f"{highest_deg:.0f}"))
    limits = f"Torque sent, N·m, of {LIMIT_NM:g}", f"Its rate, N·m/s, of {RATE_NM_S:g}"
    table((f"At a gain of {gain:g} (simulated)", *limits, "Gone after, s", f"Highest angle, °, of {HIGH_DEG}"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--people", type=int, default=3)
    parser.add_argument("--picture", type=Path)
    given = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        people = {Path(scratch, f"{person}.onnx"): Body.of(300, person) for person in range(given.people)}
        for model, body in people.items():
            recording, events = WeakWearer(body).calibration(MOTIONS * 3)
            assert emgvision.calibrate(recording, model, events=[events]).is_good
        for load_kg in LOADS_KG:
            print_gains(people, load_kg, given.picture if load_kg == LOADS_KG[0] else None)
        print_oscillation(people)
        print_faults(people)


if __name__ == "__main__":
    main()

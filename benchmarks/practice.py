"""Does a refit on a practice help a SIMULATED wearer whose sensors have moved a little?

python benchmarks/practice.py [--people 5]

Six sensors are fitted in a sitting. Then each one hears a share of another's muscle, and has another gain.
"""

import argparse
import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from emgvision.control.joints.joint_map import default_joints
from emgvision.control.joints.limiter import Limiter
from emgvision.control.rules import Policy
from emgvision.control.starting import controller_of
from emgvision.control.step import Signal
from emgvision.data.simulator import Body
from emgvision.events import METHOD_MOTIONS
from emgvision.io import ReadOptions
from emgvision.live.sources.base import SourceSettings
from emgvision.live.sources.wearer import Wearer
from emgvision.recording import Recording
from emgvision.sitting.cues import Plan
from emgvision.sitting.models import SittingModel
from emgvision.sitting.refit import refit
from emgvision.sitting.sitting import Sitting
from emgvision.sitting.steering import Steering
from emgvision.sitting.targets import TargetTest

ROWS = [0, 2, 5, 6, 7, 9]  # biceps, triceps, pronator, supinator, and the wrist's flexor and extensor
MOVED_SHARE, MOVED_DB = 0.2, 2.0


def first_model(body: Body, folder: Path) -> SittingModel:
    """Hold a sitting of the wearer with this `body` in `folder`, and give its model."""
    with Sitting(Wearer(SourceSettings(paced=False), body), ReadOptions(), folder, paced=False) as sitting:
        sitting.begin(Plan(METHOD_MOTIONS), None, {row: sitting.sensors[row] for row in ROWS})
        while sitting.is_recording:
            sitting.step()
        return sitting.model()


def moved(body: Body, rng: np.random.Generator) -> Body:
    """`body` with its sensors moved as `rng` picks."""
    pickup = body.pickup.copy()
    own = pickup[ROWS] / pickup[ROWS].max(axis=1, keepdims=True)
    mixed = (1 - MOVED_SHARE) * own + MOVED_SHARE * np.roll(own, 1, axis=0)
    pickup[ROWS] = (
        mixed * pickup[ROWS].max(axis=1, keepdims=True) * 10 ** (rng.normal(0, MOVED_DB, (len(ROWS), 1)) / 20)
    )
    return replace(body, pickup=pickup)


def target_test(model: SittingModel, body: Body, seed: int) -> tuple[TargetTest, Recording]:
    """Let the wearer with this `body` take the test with this `seed` on `model`. Give it, and its signal."""
    opened, wearer, parts = model.opened, Wearer(SourceSettings(paced=False), body), []
    joints = default_joints(model.motions)
    test, limiter, steering = (
        TargetTest(joints, 1, np.random.default_rng(seed)),
        Limiter(joints),
        Steering(joints, wearer),
    )
    decider = controller_of(
        opened, opened.fit_for(wearer.person), Signal(wearer.rate_hz, wearer.unit), Policy(stops_when_moved=False)
    )
    while not test.is_done and decider.t < 300:
        parts.append(wearer.frames(2)[ROWS])
        for decision in map(limiter.apply, decider.push(parts[-1])):
            test.watch(decision.t, decision.joints or {}, decision.state != "ok")
            steering.watch(decision.t, decision.joints or {}, test.trial.target_deg if test.trial else {})
    return test, Recording.from_array(np.hstack(parts), wearer.rate_hz, opened.painter.encoding.channels, wearer.unit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--people", type=int, default=5)
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    figures = []
    for person in range(parser.parse_args().people):
        body = moved(first := Body.of(100, person), np.random.default_rng(person))
        with tempfile.TemporaryDirectory() as scratch:
            model = first_model(first, Path(scratch))
        test, signal = target_test(model, body, 0)
        print((result := refit(model, signal, test.intents)).sentence)
        later = [target_test(one, body, 1)[0].results() for one in (model, result.model or model)]
        figures.append([[own["completion_rate"], own["throughput_bits_s"] or 0] for own in later])
        print(f"  Completed, and bit/s, in a further test: before {figures[-1][0]}, after {figures[-1][1]}")
    before, after = np.mean(figures, axis=0).round(2).tolist()
    print(f"Simulated. The means are {before} before and {after} after.")


if __name__ == "__main__":
    main()

import numpy as np
import pytest

import emgvision
from emgvision import Controller
from tests.people import made

JOINT = "[joints.j]\nrange_deg = [-300, 300]\nspeed_deg_s = 30\nmode = 'velocity'\nmotions = { wrist_flexion = 1 }\n"


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    """Cuts gaps into a held flexion. Gives the decisions from the first of them to 0.2 s before its end."""
    folder = tmp_path_factory.mktemp("gaps")
    recording, events = made(["wrist_flexion", "wrist_extension"] * 3, 0)
    emgvision.calibrate(recording, folder / "m.onnx", events=[events])
    (folder / "j.toml").write_text(JOINT)
    hold = max(events[::2], key=lambda event: event.duration_s)

    def played(*gaps_ms, offset=0, rows=slice(None), phase=0):
        samples, first = recording.emg().read() + offset, round(2000 * (hold.onset_s + 0.5)) + phase
        for at_ms, length_ms in gaps_ms:
            samples[rows, first + 2 * at_ms :][..., : round(2 * length_ms)] = 0
        decisions = Controller(folder / "m.onnx", rate_hz=2000, joints=folder / "j.toml").push(samples)
        return [one for one in decisions if first / 2000 < one.t + 0.025 < hold.end_s - 0.2]

    return played


@pytest.mark.parametrize("length_ms", [15, 50])
@pytest.mark.parametrize(
    "where", [{}, {"rows": slice(7, 8), "phase": 31}, {"offset": 1.65, "rows": slice(7, 8), "phase": 13}]
)
@pytest.mark.slow
def test_a_hold_goes_on_after_a_short_gap_and_its_joint_stands_still_in_it(play, length_ms, where):
    decisions = play((0, length_ms), **where)
    assert {(one.state, one.motion) for one in decisions} == {("ok", "wrist_flexion")}
    is_still = np.diff([one.joints["j"] for one in decisions]) == 0
    step_ms = 1000 * (decisions[1].t - decisions[0].t)
    assert length_ms - 12 <= step_ms * is_still.sum() <= length_ms - 12 + 2 * step_ms  # it takes 12 ms to notice
    assert [one.motions[0].effort == 0 for one in decisions[1:]] == list(is_still)


@pytest.mark.parametrize("gaps_ms", [[(0, 50.5)], [(0, 15), (150, 15), (300, 15)]], ids=["long", "many"])
@pytest.mark.slow
def test_a_longer_gap_or_a_third_one_is_a_stop_until_the_arm_rests(play, gaps_ms):
    decisions = play(*gaps_ms)
    states = [one.state for one in decisions]
    assert 0 <= 1000 * (decisions[states.index("dropout")].t - decisions[0].t) - sum(gaps_ms[-1]) + 3 <= 53
    assert set(states[states.index("dropout") :]) == {"dropout", "recovering"}

import numpy as np

from emgvision.dsp.moments import BANDS
from emgvision.model.fitting.clips import Clip
from emgvision.training.decider.drawing import SittingClips, draw_episode


def test_an_episode_can_be_calibrated_on_clips_of_an_earlier_sitting_alone():
    """A run's tuning draws from all of a person's sittings."""
    rng, clips = np.random.default_rng(0), []
    for motion in (0, 1) * 3:
        power = 1e-3 * rng.lognormal(0, 0.2, (120, 2 * BANDS))
        power[40:80, motion * BANDS : (motion + 1) * BANDS] *= 1000
        clips.append(Clip(np.hstack([power, np.zeros((120, 1))]).astype(np.float32), (motion,), 40, 80, age=1))
    for _ in range(20):
        assert np.isfinite(draw_episode(SittingClips(clips), None, rng).evidence).all()

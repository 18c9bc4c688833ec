"""Draws docs/pictures/overview.png: the live controller on a simulated wearer whom it has never seen.

python tools/overview.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emgvision.data.simulator import Body, simulate_recording
from emgvision.events import METHOD_MOTIONS
from emgvision.model.model import open_model
from emgvision.studies.evaluation.replay import replay

MUSCLES = ("EMG biceps", "EMG triceps", "EMG PT", "EMG supinator", "EMG FCR", "EMG ECR")
OUT = Path(__file__).parents[1] / "docs/pictures/overview.png"


def main() -> None:
    rng, model = np.random.default_rng(2026), open_model("simulated")
    body = Body.draw(rng)
    calibration, labels = simulate_recording(body, [*METHOD_MOTIONS] * 2, rng)
    model.calibrate([calibration], labels=[labels])
    recording, _ = simulate_recording(body, METHOD_MOTIONS, rng)
    emg, (commands, _, track, _) = recording.emg(MUSCLES), replay(model, recording)
    assert track is not None

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    signals, motions, angles = figure.subplots(3, sharex=True, height_ratios=(3, 0.9, 2.4))
    samples, rows = emg.read(), -np.arange(len(MUSCLES))
    signals.plot(np.arange(len(emg)) / emg.rate_hz, samples.T / np.abs(samples).max(axis=1) / 2 + rows, "0.25", lw=0.3)
    signals.set_yticks(rows, [name.removeprefix("EMG ") for name in MUSCLES])
    signals.set_title("EMG in: 6 of 16 sensors (simulated)", loc="left")
    motions.set(yticks=[], ylim=(0, 1))
    motions.set_title("Commands out", loc="left")
    angles.set(xlabel="Seconds", ylabel="Degrees", xlim=(0, recording.duration_s))
    angles.set_title("Joint angles out, beside the true ones (dashed)", loc="left")
    for one in commands:
        joint = model.card.angle_channels.index(model.card.angles.motion_channels[one.motion][0])
        motions.axvspan(one.onset_s, one.end_s, color=f"C{joint}", alpha=0.3, lw=0)
        middle_s = one.onset_s + one.duration_s / 2
        motions.text(middle_s, 0.5, one.motion.replace("_", "\n"), ha="center", va="center", size=8)
    for joint, name in enumerate(model.card.angle_channels):
        angles.plot(track.times_s, track.true_deg[:, joint], "--", color="0.3", lw=0.8)
        angles.plot(track.times_s, track.estimated_deg[:, joint], color=f"C{joint}", label=name)
    angles.legend(frameon=False, ncols=3, loc="upper left")
    figure.savefig(OUT, dpi=110)


if __name__ == "__main__":
    main()

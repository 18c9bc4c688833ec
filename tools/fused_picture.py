"""Draws docs/pictures/fused-image.png from simulated signals: python tools/fused_picture.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from emgvision.boxes import IMAGE_PX
from emgvision.data.simulator import Body, simulate_recording
from emgvision.imaging.trace import columns_at
from emgvision.model.model import open_model

if __name__ == "__main__":
    model, rng = open_model("simulated"), np.random.default_rng(4)
    recording, events = simulate_recording(Body.draw(rng), ["wrist_flexion", "elbow_flexion"], rng)
    painter, tick_s = model.painter, model.painter.encoding.tick_s
    start = round((events[0].onset_s - 0.5) / tick_s)
    columns = columns_at(model.trace(recording)[0].values, np.array([start]), painter)
    left, right = (round(time_s / tick_s) - start for time_s in (events[0].onset_s, events[0].end_s))
    base = painter.baseline_px
    top = base - painter.heights_px(columns)[0, left // 4 : right // 4].max()

    figure = Figure(figsize=(8.6, 4.9), layout="constrained")
    axes = figure.subplots()
    axes.imshow(painter.draw(columns)[0])
    axes.add_patch(Rectangle((left, top), right - left, base - top, fill=False, color="white"))
    parts = (
        ("A box is one event: from its onset to its end,\nand from the baseline to its peak", (right, top), 30),
        (
            "The height is the activity of all the muscles.\nEach colour is one muscle's share.",
            (IMAGE_PX - 50, base - 120),
            150,
        ),
        ("The baseline", (IMAGE_PX - 3, base), base - 30),
        (
            "A lane for each muscle. Red, green and blue are\nits power in a low, a middle and a high band.",
            (IMAGE_PX - 3, 390),
            390,
        ),
    )
    for words, place, height in parts:
        arrow = {"arrowstyle": "->", "color": "darkgrey", "relpos": (0, 0.5)}
        axes.annotate(words, place, (IMAGE_PX + 25, height), va="center", arrowprops=arrow, annotation_clip=False)
    axes.set(
        xticks=[], yticks=[], xlabel=f"Time: 448 ticks, or 112 columns; here {IMAGE_PX * tick_s:.1f} s. Simulated."
    )
    figure.savefig(Path(__file__).parents[1] / "docs/pictures/fused-image.png", dpi=100, bbox_inches="tight")

"""The picture by which a person checks an angle from inertial sensors: the angle over the EMG, with its labels."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from emgvision.data.inertial.measuring import Measured
from emgvision.dsp.inertial.axes import RATE_HZ
from emgvision.events import Event
from emgvision.files import write_file
from emgvision.studies.evaluation.charts import figure_png, panels, plain

_MOST_MUSCLES, _MOST_POINTS = 4, 6000
_COLOURS = "C1", "C0"  # of the motion that raises an angle, and of the one that lowers it


def plot_angles(measured: Measured, events: Sequence[Event], title: str, path: Path) -> None:
    """A row for each joint. Behind its angle lie the muscles that work most in its motions."""
    figure, axes = panels(len(measured.angles), width=14, height=3.6, columns=1)
    figure.suptitle(plain(title))
    rms, names = measured.muscles.rms, measured.muscles.names
    shown = np.arange(0, len(rms), 1 + len(rms) // _MOST_POINTS)
    for panel, angle in zip(axes, measured.angles, strict=True):
        own, is_moving = [event for event in events if angle.joint.moves(event.motion)], np.zeros(len(rms), bool)
        handles = []
        for motion, colour in zip(angle.joint.motions(event.motion for event in own), _COLOURS, strict=True):
            spans = [(event.onset_s, event.end_s) for event in own if event.motion.casefold() == motion.casefold()]
            corners = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in spans]
            look = {"facecolor": colour, "alpha": 0.18, "transform": panel.get_xaxis_transform()}
            panel.add_collection(PolyCollection(corners, **look), autolim=False)  # type: ignore[arg-type]
            handles.append(Patch(color=colour, alpha=0.3, label=plain(f"{motion} ({len(spans)})")))
            for onset_s, end_s in spans:
                is_moving[round(onset_s * RATE_HZ) : round(end_s * RATE_HZ)] = True
        muscles = panel.twinx()
        rises = rms[is_moving].sum(axis=0) / max(1, is_moving.sum()) - np.percentile(rms[shown], 20, axis=0)
        for place, at in enumerate(np.argsort(-rises)[:_MOST_MUSCLES]):
            muscles.plot(shown / RATE_HZ, rms[shown, at], color=f"C{place + 2}", linewidth=0.7, label=plain(names[at]))
        muscles.set(ylim=(0, None), ylabel="RMS of the EMG" if names else "", yticks=[])
        panel.plot(shown / RATE_HZ, angle.channel.samples[:][shown], color="black", label=plain(angle.channel.name))
        panel.axhline(0, color="black", linewidth=0.5, linestyle="--")
        panel.set(zorder=1, frame_on=False, xlim=(0, len(rms) / RATE_HZ), ylabel="degrees", xlabel="s")
        panel.set_title(plain(textwrap.fill(f"{angle.joint}. {angle.assumed}", 170)), fontsize=9, loc="left")
        panel.legend(handles=[panel.lines[0], *handles, *muscles.lines], loc="upper left", bbox_to_anchor=(1.02, 1))
    write_file(path, figure_png(figure))

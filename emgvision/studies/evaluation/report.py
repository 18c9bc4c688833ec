"""`report.html`: one page with the figures, the curves and example detections."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from emgvision.files import write_file, write_json
from emgvision.imaging.pictures import png_bytes, with_boxes
from emgvision.imaging.stack import muscle_colours
from emgvision.studies.evaluation.charts import data_uri, figure_png, panels, plain, render_page
from emgvision.studies.evaluation.evaluate import Evaluation
from emgvision.studies.evaluation.events import match

FORMAT_VERSION = 1
LOSSES = ("box", "object", "class", "angle")
POOR_F1 = 0.8  # one motion in five is then missed or invented
POOR_MOTION_F1 = 0.5  # one motion is then more often missed or invented than found. Its few events are noisy.
MOST_WRONG = 0.25  # commands for each motion: one wrong move in five
_SHOWN_TRACKS, _SHOWN_S = 3, 40.0
History = Sequence[Mapping[str, Any]]


def write_results(
    out: Path, title: str, evaluation: Evaluation, metrics: Mapping[str, Any], warnings: Sequence[str] = ()
) -> None:
    """Write `report.html`, with this `title` and `warnings`, and `metrics.json` of an `evaluation` into `out`.

    `metrics` are the evaluation's, with `measured_on` and, for a run, its `history`.
    """
    card, encoding = evaluation.card, evaluation.card.encoding
    examples = []
    for caption, draw, truth, found in evaluation.examples:
        picture = with_boxes(draw(), found[found.scores >= evaluation.confidence], evaluation.classes, truth)
        examples.append((caption, data_uri(png_bytes(picture))))
    facts = {"Preset": card.preset}
    muscles = []
    if encoding:
        facts |= {
            "Encoding": f"{encoding.name}, {encoding.window_s:.2f} s to an image",
            "Signal": f"{encoding.rate_hz:g} Hz, in {encoding.unit or 'no stated unit'}",
            "Band-pass": f"{encoding.bands_hz[0]:g} to {encoding.bands_hz[-1]:g} Hz",
            "Notches": ", ".join(f"{notch:g} Hz" for notch in encoding.notches_hz),
            "Gains of": ", ".join(filter(None, card.people)) or "nobody by name",
        }
        colours = muscle_colours(len(encoding.channels)).tolist()
        muscles = list(zip(encoding.channels, colours, encoding.weights, strict=True))
    values = {
        "title": title,
        "m": metrics,
        "measured_on": metrics["measured_on"],
        "simulated": metrics["simulated"],
        **dict(zip(("verdict", "next_step"), verdict_of(metrics), strict=True)),
        "warnings": [*warnings, *weaknesses(metrics)],
        "curves": _curves(evaluation, metrics),
        "tracks": _tracks(evaluation) if metrics.get("tracking") else None,
        "examples": examples,
        "facts": facts,
        "muscles": muscles,
    }
    write_file(out / "report.html", render_page("report.html", values))
    write_json(out / "metrics.json", {"format_version": FORMAT_VERSION, **metrics})


def _curves(evaluation: Evaluation, metrics: Mapping[str, Any]) -> str | None:
    history = [row for row in metrics.get("history", []) if row["phase"] == "detector"]
    pairs = [pair for truth, found in evaluation.outcomes for pair in match(truth, found)]
    angles = {
        motion: [
            (true.angle_deg, found.angle_deg) for true, found in pairs if found.motion == motion and true.angle_deg
        ]
        for motion in metrics["by_motion"]
        if metrics["angle_mae_deg"] is not None
    }
    has_validation = any("event_f1" in row for row in history)
    count = bool(history) + has_validation + bool(metrics["precision_curves"]) + bool(angles)
    if not count:
        return None
    figure, axes = panels(count, width=12 / max(3, count), columns=4)
    free = iter(axes)
    if history:
        _by_epoch(next(free), history, {key: key for key in LOSSES if key in history[0]}, "Training loss")
    if has_validation:
        _by_epoch(
            next(free), history, {"event_f1": "event F1", "map50": "mAP@.5", "map50_95": "mAP@.5:.95"}, "Validation"
        )
    colours = {motion: f"C{index}" for index, motion in enumerate(metrics["by_motion"])}
    if metrics["precision_curves"]:
        panel = next(free)
        for motion, curve in metrics["precision_curves"].items():
            panel.plot(np.linspace(0, 1, len(curve)), curve, label=plain(motion), color=colours[motion])
        panel.set(title="Boxes at an IoU of 0.5", xlabel="recall", ylabel="precision", ylim=(0, 1.03))
        panel.legend(fontsize=8)
    if angles:
        panel = next(free)
        for motion, points in angles.items():
            panel.plot(*np.array(points, float).reshape(-1, 2).T, "o", markersize=4, color=colours[motion])
        panel.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        panel.set(title="Angles", xlabel="true, degrees", ylabel="predicted, degrees")
    return data_uri(figure_png(figure))


def verdict_of(metrics: Mapping[str, Any]) -> tuple[str, str]:
    """Say what these `metrics` come to, and what to do next."""
    live = metrics.get("live")
    if not metrics["events"]:
        return "Nothing was measured.", "Record and label a further sitting, and run `emgvision evaluate` on it."
    if poor_figure(metrics):
        return "This model misses or invents too many motions.", "Next, check the labels with `emgvision label`."
    if not live:
        return "This model finds the motions.", "Next, use it with `emgvision detect`. It was not measured live."
    if live["followed"] < POOR_F1 or live["wrong_per_event"] > MOST_WRONG:
        return (
            "This model finds the motions in stored recordings, but its live commands are not good enough for a joint.",
            "Next, record more repetitions, with everyday movement, using `emgvision record`.",
        )
    return (
        "This model finds the motions, and follows them live.",
        "Next, try it on a virtual arm with `emgvision practice`. Calibrate it for each new person and sitting.",
    )


def weaknesses(metrics: Mapping[str, Any]) -> list[str]:
    """Say what a reader of these `metrics` should be warned of, and what to try."""
    warnings = []
    if metrics["events"] and (
        unmeasured := [motion for motion, row in metrics["by_motion"].items() if not row["events"]]
    ):
        warnings.append(
            f"The {metrics['measured_on']} hold no {', '.join(unmeasured)}, so nothing here says how well it is found. "
            "Record it in more than one file."
        )
    if poor := poor_figure(metrics):
        warnings.append(
            f"This model is poor: it has {poor}. Don't let it drive a joint. Check the labels with `emgvision "
            "label` and the sensors with `emgvision info`; then calibrate, record more repetitions, or train longer."
        )
    return warnings


def poor_figure(metrics: Mapping[str, Any]) -> str | None:
    """The figure among `metrics` that is too low, over all the motions or for any one of them, in words."""
    if not (measured := {motion: row["f1"] for motion, row in metrics["by_motion"].items() if row["events"]}):
        return None
    worst = min(measured, key=measured.__getitem__)
    if metrics["event_f1"] < POOR_F1:
        return f"an event F1 of only {metrics['event_f1']:.2f}, lowest for {worst}"
    return f"an event F1 of only {measured[worst]:.2f} for {worst}" if measured[worst] < POOR_MOTION_F1 else None


def _tracks(evaluation: Evaluation) -> str:
    """The recordings are picked evenly from the list, and not for looking good."""
    tracks = [track for track in evaluation.tracks if np.isfinite(track.true_deg).any()]
    tracks = [tracks[index] for index in np.unique(np.linspace(0, len(tracks) - 1, _SHOWN_TRACKS).astype(int))]
    figure, axes = panels(len(tracks), width=12, height=2.2, columns=1)
    for panel, track in zip(axes, tracks, strict=True):
        shown = track.times_s < _SHOWN_S
        for index, name in enumerate(evaluation.card.angle_channels):
            colour, times_s = f"C{index}", track.times_s[shown]
            panel.plot(
                times_s,
                track.true_deg[shown, index],
                color=colour,
                alpha=0.35,
                linewidth=4,
                label=plain(f"{name}, true"),
            )
            panel.plot(times_s, track.estimated_deg[shown, index], color=colour, linewidth=1.2, label="estimated")
        panel.set_title(plain(track.name), fontsize=9, loc="left")
        panel.set(ylabel="degrees")
    axes[-1].set(xlabel="seconds")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=6, fontsize=8, frameon=False)
    return data_uri(figure_png(figure))


def _by_epoch(panel: Axes, history: History, lines: Mapping[str, str], title: str) -> None:
    for key, label in lines.items():
        rows = [row for row in history if row.get(key) is not None]
        panel.plot([row["epoch"] for row in rows], [row[key] for row in rows], ".-", markersize=3, label=label)
    panel.set(title=title, xlabel="epoch", ylim=(0, None))
    panel.legend(fontsize=8)

"""The figures of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emgvision.data.sittings import name_order
from emgvision.studies.evaluation.charts import panels, plain

Methods = Sequence[Mapping[str, Any]]
_MOST_NAMED = 10  # people, which is as many as there are colours
_MOST_TICKS = 10
_SHARES = (-0.03, 1.03)


def cost_chart(ran: Methods, sweep: Sequence[Mapping[str, Any]]) -> Figure:
    """The accuracy of the methods that `ran` against their time, and the `sweep` of window lengths."""
    figure, axes = panels(2 + bool(sweep), height=3.8)
    for panel, x, y, labels in (
        (axes[0], "predict_ms", "accuracy", ("ms per decision", "accuracy")),
        (axes[1], "train_s", "event_f1", ("seconds of training", "event F1")),
    ):
        for index, method in enumerate(ran):
            panel.plot([method[x]], [method[y]], "osD^"[index // 10 % 4], color=f"C{index}", label=method["name"])
        panel.set(xlabel=labels[0], ylabel=labels[1])
        if (times := [method[x] for method in ran if method[x]]) and max(times) > 10 * min(times):
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter("{x:g}")
            panel.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:.0e}"[0] == "3" else "")
    if ran:
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=8, fontsize=8, frameon=False
        )
    if sweep:
        for key in ("window_accuracy", "accuracy", "event_f1"):
            axes[2].plot(
                [row["window_ms"] for row in sweep], [row[key] for row in sweep], "o-", label=key.replace("_", " ")
            )
        axes[2].set(xlabel="window of the LDA, ms")
        axes[2].legend(fontsize=8)
    return figure


def people_chart(ran: Methods) -> Figure:
    """Each person as a point, and their mean as a line, for each of the methods that `ran`."""
    figure, axes = panels(2, width=max(4.0, 0.4 * len(ran)), height=3.8)
    for panel, key, label in zip(axes, ("accuracy", "event_f1"), ("accuracy", "event F1"), strict=True):
        for place, method in enumerate(ran):
            shares = [person[key] for person in method["people"].values()]
            offsets = np.linspace(-0.25, 0.25, len(shares) + 2)[1:-1]
            panel.plot(place + offsets, shares, "o", color=f"C{place}", markersize=4)
            panel.plot([place - 0.3, place + 0.3], [np.mean(shares or np.nan)] * 2, color="black")
        panel.set_xticks(range(len(ran)), [method["name"] for method in ran], rotation=45, ha="right")
        panel.set(ylabel=f"{label} of each person", ylim=_SHARES)
    return figure


def parts_chart(ran: Methods, tag: str) -> Figure:
    """Each person's accuracy against the held-out part by a `tag`, such as the day, for the methods that `ran`."""
    names = sorted({part["part"] for method in ran for part in method["parts"]}, key=name_order)
    figure, axes = panels(len(ran), width=5.0, columns=2)
    for panel, method in zip(axes, ran, strict=True):
        for person in method["people"]:
            own = sorted(
                (names.index(one["part"]), one["accuracy"]) for one in method["parts"] if one["person"] == person
            )
            panel.plot(*zip(*own, strict=True), "o-", markersize=3, linewidth=1, label=plain(person))
        ticks = range(0, len(names), 1 + (len(names) - 1) // _MOST_TICKS)
        panel.set_xticks(ticks, [plain(names[tick].removeprefix("ses-")) for tick in ticks])
        panel.set(title=method["name"], xlabel=plain(f"{tag} that is tested on"), ylabel="accuracy", ylim=_SHARES)
    if len(ran[0]["people"]) <= _MOST_NAMED:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure

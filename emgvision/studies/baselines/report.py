"""A comparison as JSON, CSV and one HTML page."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emgvision.files import as_cell, write_file, write_json
from emgvision.studies.evaluation.charts import data_uri, figure_png, panels, render_page

COLUMNS = (
    *("name", "accuracy", "event_f1", "precision", "recall", "window_accuracy", "angle_mae_deg"),
    *("delay_ms", "followed", "wrong_per_event", "train_s", "predict_ms", "size_kb", "skipped"),
    *("tracking_mae_deg", "tracking_r2"),
)


def write_comparison(out: Path, result: Mapping[str, Any]) -> None:
    """Write the tables and the page of a comparison's `result` into `out`."""
    methods = result["methods"]
    ran = [method for method in methods if not method["skipped"]]
    write_json(out / "compare.json", result)
    _write_csv(out / "compare.csv", COLUMNS, [[method.get(column) for column in COLUMNS] for method in methods])
    for file, key, label, columns in (
        ("by_motion.csv", "by_motion", "motion", ("events", "precision", "recall", "f1")),
        ("by_person.csv", "people", "person", ("accuracy", "event_f1")),
    ):
        rows = [
            [method["name"], name, *(row[column] for column in columns)]
            for method in ran
            for name, row in method[key].items()
        ]
        _write_csv(out / file, ("name", label, *columns), rows)
    values = {
        "title": f"emgvision comparison: {result['data']}",
        "ran": ran,
        "chart": _chart(ran, result["window_sweep"]),
        **result,
    }
    write_file(out / "report.html", render_page("compare.html", values))


def _write_csv(path: Path, header: tuple[str, ...], rows: list[list[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(
        [header, *([as_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)]
    )
    # Excel takes a file with no byte-order mark to be in the local code page.
    write_file(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _chart(ran: list[Mapping[str, Any]], sweep: list[Mapping[str, Any]]) -> str:
    figure, axes = panels(2 + bool(sweep), height=3.8)
    for panel, x, y, labels in (
        (axes[0], "predict_ms", "accuracy", ("ms per decision", "accuracy")),
        (axes[1], "train_s", "event_f1", ("seconds of training", "event F1")),
    ):
        for index, method in enumerate(ran):
            panel.plot([method[x]], [method[y]], "osD^"[index // 10 % 4], color=f"C{index}", label=method["name"])
        panel.set(xlabel=labels[0], ylabel=labels[1], xscale="log" if any(method[x] for method in ran) else "linear")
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
    return data_uri(figure_png(figure))

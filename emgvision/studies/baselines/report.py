"""A comparison as JSON, CSV and one HTML page."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emgvision.files import as_cell, write_file, write_json
from emgvision.studies.baselines.charts import cost_chart, parts_chart, people_chart
from emgvision.studies.baselines.folds import SPLITS
from emgvision.studies.evaluation.charts import data_uri, figure_png, figure_svg, render_page

COLUMNS = (
    *("name", "accuracy", "event_f1", "precision", "recall", "window_accuracy", "angle_mae_deg"),
    *("delay_ms", "followed", "wrong_per_event", "train_s", "predict_ms", "size_kb", "skipped"),
    *("tracking_mae_deg", "tracking_r2"),
)
PART_COLUMNS = ("person", "part", "events", "accuracy", "event_f1")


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
    rows = [[method["name"], *(part[key] for key in PART_COLUMNS)] for method in ran for part in method["parts"]]
    _write_csv(out / "results.csv", ("method", *PART_COLUMNS), rows)
    figures = {"methods": cost_chart(ran, result["window_sweep"])}
    if ran:
        figures["people"] = people_chart(ran)
    if ran and result["split"] not in SPLITS:
        figures["parts"] = parts_chart(ran, result["split"])
    (out / "parts.svg").unlink(missing_ok=True)  # of another split
    for name, figure in figures.items():
        write_file(out / f"{name}.svg", figure_svg(figure))
    values = {
        "title": f"emgvision comparison: {result['data']}",
        "ran": ran,
        "charts": {name: data_uri(figure_png(figure)) for name, figure in figures.items()},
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

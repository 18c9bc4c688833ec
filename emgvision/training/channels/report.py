"""The table, plot and page of a channel reduction."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emgvision.files import write_file, write_json
from emgvision.studies.evaluation.charts import data_uri, figure_png, panels, render_page

FORMAT_VERSION = 1


def write_channel_report(out: Path, result: Mapping[str, Any]) -> None:
    """Write the `result` of `reduce_channels` into the folder `out`."""
    subsets: Sequence[Mapping[str, Any]] = result["subsets"]
    figure, (by_count, by_time) = panels(2, width=5.5)
    counts = [len(row["channels"]) for row in subsets]
    by_count.plot(counts, [row["accuracy"] for row in subsets], "o-", label="MobileNetV2, whole motions")
    by_count.plot(counts, [row["linear_accuracy"] for row in subsets], ".--", label="linear, 0.25 s blocks and rest")
    by_count.axvline(len(result["keep"]), color="grey", linewidth=0.8, label="kept")
    by_count.set(xlabel="channels", ylabel="accuracy", xticks=counts)
    by_count.legend(fontsize=8)
    by_time.plot([row["seconds"] for row in subsets], [row["accuracy"] for row in subsets], "o")
    for count, row in zip(counts, subsets, strict=True):
        by_time.annotate(str(count), (row["seconds"], row["accuracy"]), (4, -10), textcoords="offset points")
    by_time.set(xlabel="seconds to train and test", ylabel="accuracy", xlim=(0, None))
    png = figure_png(figure)
    write_file(out / "channels.png", png)
    write_file(
        out / "channels.html",
        render_page("channels.html", {"title": "emgvision channels", "chart": data_uri(png), **result}),
    )
    write_json(out / "channels.json", {"format_version": FORMAT_VERSION, **result})

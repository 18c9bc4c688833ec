from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    data: options.Data,
    keep: Annotated[
        int | None, Option(metavar="N", help="Keep this many. [default: the fewest that are close to the best]")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where the table and the plot go.")] = Path("runs/channels"),
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Find the few sensors that matter, and their fusion weights."""
    from emgvision.data.folders import training_sources
    from emgvision.training.channels.reduction import reduce_channels
    from emgvision.training.channels.report import write_channel_report
    from emgvision.training.data.prepare import labelled_split, whole_corpus
    from emgvision.training.settings import Settings

    settings = Settings(str(data), seed=seed, **read_options.as_settings())
    result = reduce_channels(whole_corpus(*labelled_split(settings, *training_sources(data)), settings), keep, seed)
    write_channel_report(out, result)
    rows = [
        (len(row["channels"]), row["accuracy"], row["seconds"], ", ".join(row["channels"])) for row in result["subsets"]
    ]
    lines = [
        f"On {result['measured_on']}" + " (simulated signals)" * result["simulated"] + ":",
        *output.table(("size", "accuracy", "seconds", "channels"), rows),
        "",
        *output.table(("keep", "weight"), result["weights"].items()),
        f"Report: {out / 'channels.html'}",
    ]
    output.finish(as_json, result, lines)

from pathlib import Path
from typing import Annotated

from typer import Option

from emgvision.cli import options, output


def command(
    data: options.Data,
    keep: Annotated[
        int | None, Option(metavar="N", help="Keep this many. [default: the fewest that are close to the best]")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where the table and the plot go.")] = Path("runs/channels"),
    seed: options.Seed = 0,
    rate: options.Rate = None,
    unit: options.Unit = None,
    channel_map: options.ChannelMap = None,
    emg: options.Emg = None,
    text_encoding: options.TextEncoding = None,
    as_json: options.Json = False,
) -> None:
    """Find the few sensors that matter, and their fusion weights."""
    from emgvision.channels.reduction import reduce_channels
    from emgvision.channels.report import write_channel_report
    from emgvision.data.folders import training_sources
    from emgvision.training.data.prepare import labelled_split, whole_corpus
    from emgvision.training.settings import Settings

    settings = Settings(
        str(data),
        seed=seed,
        rate_hz=rate,
        unit=unit,
        channel_map=options.pairs("--channel-map", channel_map),
        emg=emg,
        text_encoding=text_encoding,
    )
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

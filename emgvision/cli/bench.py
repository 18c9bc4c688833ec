from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    weights: options.Weights,
    threads: Annotated[int, Option(min=1, max=256, help="The network's threads.")] = 1,
    images: Annotated[int, Option(min=1, max=1_000_000, help="How many to time.")] = 300,
    source: Annotated[Path | None, Option(metavar="FILE", help="A recording. [default: bursts of noise]")] = None,
    as_json: options.Json = False,
) -> None:
    """Time each image, from samples to boxes."""
    from emgvision.model.loading import open_model
    from emgvision.studies.evaluation.timing import WARM_UP, filters_of, hardware, summarise_times, timed_images

    model = open_model(weights, threads=threads)
    recording = read_options.read(source) if source else None
    result = summarise_times([times for _, times in islice(timed_images(model, recording), WARM_UP, WARM_UP + images)])
    result |= {"images": images, "threads": threads, "preset": model.card.preset, "hardware": hardware()}
    result["filters"] = filters_of(model)
    rows = [(stage, median, result["p99_ms"][stage]) for stage, median in result["median_ms"].items()]
    title = "{preset}, {images} images, {threads} thread(s), filters by {filters}, on {hardware}".format(**result)
    output.finish(as_json, result, [title, *output.table(("ms", "median", "99th percentile"), rows)])

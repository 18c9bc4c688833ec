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
    from emgvision.model.boxes.compiled import CompiledNetwork
    from emgvision.model.boxes.scanning import batch_size
    from emgvision.model.model import open_model
    from emgvision.studies.evaluation.timing import WARM_UP, filters_of, hardware, summarise_times, timed_images

    model = open_model(weights, threads=threads)
    recording = read_options.read(source) if source else None
    result = summarise_times(list(islice(timed_images(model, recording), WARM_UP, WARM_UP + images)))
    network = model.needed_boxes("timing an image")
    batch = batch_size(network)
    batches = islice(timed_images(model, recording, batch=batch), 1, 2 + images // batch)
    result |= {"batch": batch, "batch_median_ms": summarise_times(list(batches))["median_ms"]}
    result["reused"] = ["filtered samples", *["drawn columns", "the stem's sums"] * network.reads_strips]
    result |= {"images": images, "threads": threads, "preset": model.card.preset, "hardware": hardware()}
    result["filters"] = filters_of(model)
    result["network"] = "Numba" if isinstance(network.on_strip, CompiledNetwork) else "ONNX Runtime"
    rows = [
        (stage, median, result["p99_ms"][stage], result["batch_median_ms"][stage])
        for stage, median in result["median_ms"].items()
    ]
    title = "{preset}, {images} images, {threads} thread(s), filters by {filters}, network by {network}, on {hardware}"
    table = output.table(("ms", "median", "99th percentile", f"median in batches of {batch}, as in detect"), rows)
    kept = f"Kept from the image before: {', '.join(result['reused'])}."
    output.finish(as_json, result, [title.format(**result), *table, kept])

from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    data: options.Data,
    out: options.Out,
    encoding: Annotated[str, Option(metavar="stack|waveform", help="The image.")] = "stack",
    channels: Annotated[str, Option(metavar="all|A,B", help="The sensors to draw.")] = "all",
    hop: Annotated[
        int, Option(min=4, max=448, metavar="PX", help="From one image to the next; 448 is no overlap.")
    ] = 112,
    yolo: Annotated[bool, Option("--yolo", help="Also write YOLO text labels, and data.yaml.")] = False,
    as_json: options.Json = False,
) -> None:
    """Draw recordings as PNG images, with labelme and COCO labels."""
    from emgvision.exporting.images import ImageExport

    result = ImageExport(data, out, encoding, channels, hop, yolo, read_options).run()
    output.finish(as_json, result, [f"{result['images']} images with {result['boxes']} boxes written to {out}"])

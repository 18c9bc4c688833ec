from typing import Annotated

from typer import Option

from emgvision.cli import options, output


def command(
    data: options.Data,
    out: options.Out,
    encoding: Annotated[str, Option(metavar="stack|waveform", help="The image.")] = "stack",
    channels: Annotated[str, Option(metavar="all|A,B", help="The sensors to draw.")] = "all",
    hop: Annotated[
        int, Option(min=4, max=448, metavar="PX", help="From one image to the next; 448 is no overlap.")
    ] = 112,
    yolo: Annotated[bool, Option("--yolo", help="Also write YOLO text labels, and data.yaml.")] = False,
    rate: options.Rate = None,
    unit: options.Unit = None,
    channel_map: options.ChannelMap = None,
    emg: options.Emg = None,
    text_encoding: options.TextEncoding = None,
    as_json: options.Json = False,
) -> None:
    """Draw recordings as PNG images, with labelme and COCO labels."""
    from emgvision.data.image_export import ImageExport

    result = ImageExport(
        data, out, encoding, channels, hop, yolo, options.read_options(rate, unit, channel_map, emg, text_encoding)
    ).run()
    output.finish(as_json, result, [f"{result['images']} images with {result['boxes']} boxes written to {out}"])

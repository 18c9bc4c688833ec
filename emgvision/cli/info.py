from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emgvision.cli import options, output


def command(
    file: Annotated[Path, Argument(help="A recording.")],
    picture: Annotated[Path | None, Argument(help="Where --plot draws. [default: X_info.png, here]")] = None,
    plot: Annotated[bool, Option("--plot", help="Draw each muscle's signal, RMS and power spectrum.")] = False,
    rate: options.Rate = None,
    unit: options.Unit = None,
    channel_map: options.ChannelMap = None,
    emg: options.Emg = None,
    text_encoding: options.TextEncoding = None,
    as_json: options.Json = False,
) -> None:
    """Show a recording's channels, rates, units and faults."""
    from emgvision.dsp.quality import inspect, rms, rms_without_offset
    from emgvision.errors import SettingsError

    if picture and (not plot or picture.suffix.casefold() != ".png"):
        raise SettingsError(f"info takes one recording, and {picture} is a second path. To draw there: --plot NAME.png")
    recording = options.read_options(rate, unit, channel_map, emg, text_encoding).read(file)
    quality = inspect(recording)
    keys = ("name", "kind", "rate_hz", "unit", "samples", "rms", "rms_without_offset")
    rows = [
        (c.name, c.kind, c.rate_hz, c.unit, len(c.samples), rms(c.samples[:]), rms_without_offset(c.samples[:]))
        for c in recording.channels
    ]
    result: dict[str, object] = {
        "duration_s": recording.duration_s,
        "mains_hz": quality.mains_hz,
        "simulated": recording.simulated,
        "warnings": quality.warnings,
        "channels": [dict(zip(keys, row, strict=True)) for row in rows],
    }
    mains = f"mains at {quality.mains_hz:g} Hz" if quality.mains_hz else "no mains line found"
    lines = [
        f"{file}: {recording.duration_s:.3f} s, {mains}" + ", simulated" * recording.simulated,
        *output.table(keys, [(*row[:2], f"{row[2]:.7g}", *row[3:]) for row in rows]),
        *(f"Warning: {warning}" for warning in quality.warnings),
    ]
    if plot:
        from emgvision.evaluation.signal_plot import plot_recording

        picture = picture or Path(f"{file.stem}_info.png")
        plot_recording(recording, picture)
        result["plot"] = str(picture)
        lines.append(f"Plot: {picture}")
    output.finish(as_json, result, lines)

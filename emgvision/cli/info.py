from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from emgvision.cli import options, output

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    file: Annotated[Path, Argument(help="A recording.")],
    picture: Annotated[Path | None, Argument(help="Where --plot draws. [default: X_info.png, here]")] = None,
    plot: Annotated[bool, Option("--plot", help="Draw each muscle's signal, RMS and power spectrum.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show a recording's channels, rates, units, labels and faults."""
    from emgvision.data.labels.tracks import chosen_track, listed_values, tracks_of
    from emgvision.dsp.quality import envelope_note, inspect, rms, rms_without_offset
    from emgvision.errors import EmgvisionError, SettingsError

    if picture and (not plot or picture.suffix.casefold() != ".png"):
        raise SettingsError(f"info takes one recording, and {picture} is a second path. To draw there: --plot NAME.png")
    recording = read_options.read(file)
    quality = inspect(recording)
    keys = ("name", "kind", "rate_hz", "unit", "samples", "rms", "rms_without_offset")
    rows = [
        (c.name, c.kind, c.rate_hz, c.unit, len(c.samples), rms(c.samples[:]), rms_without_offset(c.samples[:]))
        for c in recording.channels
    ]
    notes = [note] if (note := envelope_note(recording.of_kind("emg"))) else []
    try:
        tracks = tracks_of(recording)
    except EmgvisionError as error:  # a damaged table must not hide the recording
        tracks = list(recording.tracks)
        notes.append(str(error))
    used = chosen_track(tracks, recording.label_choice, file)
    result: dict[str, object] = {
        "duration_s": recording.duration_s,
        "mains_hz": quality.mains_hz,
        "simulated": recording.simulated,
        "warnings": quality.warnings,
        "channels": [dict(zip(keys, row, strict=True)) for row in rows],
        "notes": notes,
        "labels": [
            {
                "name": track.name,
                "values": track.values,
                "rows": len(track.rows),
                "markers": track.is_markers,
                "used": track is used,
                "problem": track.problem,
            }
            for track in tracks
        ],
    }
    mains = f"mains at {quality.mains_hz:g} Hz" if quality.mains_hz else "no mains line found"
    lines = [
        f"{file}: {recording.duration_s:.3f} s, {mains}" + ", simulated" * recording.simulated,
        *output.table(keys, [(*row[:2], f"{row[2]:.7g}", *row[3:]) for row in rows]),
        *(
            f'{"Labels" if track is used else "Perhaps labels"} in "{track.name}": '
            + (
                f"not usable, since {track.problem}."
                if track.problem
                else f"{len(track.rows)} {'marker' if track.is_markers else 'row'}(s) of {listed_values(track)}"
            )
            for track in tracks
        ),
        *(f"Note: {note}" for note in notes),
        *(f"Warning: {warning}" for warning in quality.warnings),
    ]
    if plot:
        from emgvision.studies.evaluation.signal_plot import plot_recording

        picture = picture or Path(f"{file.stem}_info.png")
        plot_recording(recording, picture)
        result["plot"] = str(picture)
        lines.append(f"Plot: {picture}")
    output.finish(as_json, result, lines)

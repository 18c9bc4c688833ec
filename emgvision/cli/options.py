"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import output
from emgvision.errors import SettingsError

if TYPE_CHECKING:
    from emgvision.io import ReadOptions
    from emgvision.runtime.engine import Engine

Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
Weights = Annotated[str, Option(metavar="MODEL", help="A model file, a run folder or a shipped name.")]
Source = Annotated[
    str, Option(metavar="FILE|simulated|trigno://HOST[:PORT]|lsl://NAME", help="Where the samples come from.")
]
Data = Annotated[Path, Option(metavar="DIR", help="A data folder.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write.")]
Seed = Annotated[int, Option(min=0, help="Seed of all random choices.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="The sampling rate of files that state none.")]
Unit = Annotated[str | None, Option(metavar="V|mV|uV|count", help="The unit of files that state none.")]
ChannelMap = Annotated[list[str] | None, Option(metavar="THEIRS=OURS,...", help="Rename channels.")]
Emg = Annotated[str | None, Option(metavar="A,B", help="The EMG channels; * and ? match anything. [default: found]")]
TextEncoding = Annotated[
    str | None, Option(metavar="NAME", help="The code page of files that are not Unicode, such as gbk or cp1251.")
]
Person = Annotated[
    str | None, Option(metavar="NAME", help="Whose recordings these are, in place of the sub-... in their names.")
]
Calibrate = Annotated[
    Path | None,
    Option(
        metavar="PATH", help="Fit the model to these recordings of every motion, with their events if they have any."
    ),
]
Confidence = Annotated[float | None, Option(metavar="0..1", help="The lowest score that counts as a motion.")]
Ranges = Annotated[
    list[str] | None,
    Option(metavar="MOTION=DEG,...", help="Estimate angles from effort, for motions whose labels have none."),
]


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in (item for text in given or [] for item in text.split(",") if item.strip()):
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not value or key in found:
            raise SettingsError(f'{flag} has "{item}". Give NAME=VALUE pairs with commas between, each name once.')
        found[key] = value
    return found


def parse_ranges(given: list[str] | None) -> dict[str, float]:
    try:
        return {motion: float(degrees) for motion, degrees in pairs("--ranges", given).items()}
    except ValueError as error:
        raise SettingsError(f"--ranges needs degrees, as in elbow_flexion=135 ({error}).") from None


def read_options(
    rate: float | None, unit: str | None, channel_map: list[str] | None, emg: str | None, text_encoding: str | None
) -> "ReadOptions":
    from emgvision.io.reader import ReadOptions, emg_patterns

    return ReadOptions(rate, unit, pairs("--channel-map", channel_map), emg_patterns(emg), text_encoding)


def open_engine(
    weights: str,
    options: "ReadOptions",
    calibrate: Path | None,
    confidence: float | None = None,
    ranges: list[str] | None = None,
) -> "Engine":
    from emgvision.data.folders import find_recordings
    from emgvision.runtime.loading import open_model

    engine = open_model(weights, confidence, ranges_deg=parse_ranges(ranges))
    if engine.card.simulated:
        output.note("This model was trained on simulated signals.")
    if calibrate:
        engine.calibrate(map(options.read, find_recordings(calibrate)))
    return engine

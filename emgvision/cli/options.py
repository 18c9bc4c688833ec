"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from emgvision.cli import output
from emgvision.errors import SettingsError

if TYPE_CHECKING:
    from emgvision.io import ReadOptions
    from emgvision.model.model import Model

Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
Weights = Annotated[str, Option(metavar="MODEL", help="A model file, a run folder or a shipped name.")]
Source = Annotated[
    str, Option(metavar="FILE|simulated|trigno://HOST[:PORT]|lsl://NAME", help="Where the samples come from.")
]
Data = Annotated[Path, Option(metavar="DIR", help="A data folder.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write.")]
Seed = Annotated[int, Option(min=0, help="Seed of all random choices.")]
Person = Annotated[
    str | None, Option(metavar="NAME", help="Whose recordings these are, in place of the sub-... in their names.")
]
Calibrate = Annotated[
    Path | None,
    Option(
        metavar="PATH", help="Fit the model to these recordings of every motion, with their events if they have any."
    ),
]
Joint = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=SENSOR[,SENSOR]",
        help="Make this joint's angle from inertial sensors, the one nearer to the body first. May be repeated.",
    ),
]
Confidence = Annotated[float | None, Option(metavar="0..1", help="The lowest score that counts as a motion.")]
Ranges = Annotated[
    list[str] | None,
    Option(metavar="MOTION=DEG,...", help="Estimate angles from effort, for motions whose labels have none."),
]


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    """Read the NAME=VALUE pairs that were `given` for a `flag`."""
    found: dict[str, str] = {}
    for item in (item for text in given or [] for item in text.split(",") if item.strip()):
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not value or key in found:
            raise SettingsError(f'{flag} has "{item}". Give NAME=VALUE pairs with commas between, each name once.')
        found[key] = value
    return found


def parse_ranges(given: list[str] | None) -> dict[str, float]:
    """Read the degrees of each motion that were `given` for --ranges."""
    try:
        return {motion: float(degrees) for motion, degrees in pairs("--ranges", given).items()}
    except ValueError as error:
        raise SettingsError(f"--ranges needs degrees, as in elbow_flexion=135 ({error}).") from None


_READING_FLAGS: dict[str, Any] = {
    "rate": Annotated[float | None, Option(metavar="HZ", help="The sampling rate of files that state none.")],
    "unit": Annotated[str | None, Option(metavar="V|mV|uV|count", help="The unit of files that state none.")],
    "channel_map": Annotated[list[str] | None, Option(metavar="THEIRS=OURS,...", help="Rename channels.")],
    "emg": Annotated[
        str | None, Option(metavar="A,B", help="The EMG channels; * and ? match anything. [default: found]")
    ],
    "text_encoding": Annotated[
        str | None, Option(metavar="NAME", help="The code page of files that are not Unicode, such as gbk or cp1251.")
    ],
    "matrix": Annotated[str | None, Option(metavar="NAME", help="The EMG's variable or sheet, in a file of several.")],
    "labels": Annotated[
        str | None,
        Option(metavar="COLUMN|table|names|none", help="Where the labels are; `info` lists them. [default: found]"),
    ],
    "label_map": Annotated[list[str] | None, Option(metavar="0=rest,1=A,...", help="The motion for each code.")],
    "markers": Annotated[
        str | None, Option(metavar="pair|next", help="Pair markers as start and end, or run each to the next.")
    ],
    "pattern": Annotated[
        str | None, Option(metavar="PATH", help='What the paths say, as in "S{person}/day{sitting}/C_{motion}.csv".')
    ],
}


def reads_recordings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a `command` the flags for reading recordings and their labels, in place of its `read_options`."""

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        from emgvision.io.reader import ReadOptions

        own = {name: given.pop(name) for name in _READING_FLAGS}
        own |= {name: pairs(f"--{name.replace('_', '-')}", own[name]) for name in ("channel_map", "label_map")}
        command(**given, read_options=ReadOptions.from_settings(own | {"rate_hz": own["rate"]}))

    kept = [one for one in inspect.signature(command).parameters.values() if one.name != "read_options"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _READING_FLAGS.items()
    ]
    with_flags.__signature__ = inspect.Signature([*kept, *added])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {one.name: one.annotation for one in (*kept, *added)}
    del with_flags.__wrapped__
    return with_flags


def open_calibrated(
    weights: str,
    options: "ReadOptions",
    calibrate: Path | None,
    confidence: float | None = None,
    ranges: list[str] | None = None,
) -> "Model":
    """Open `weights` with a `confidence` and `ranges`, and fit it to the path `calibrate`, read with `options`."""
    from emgvision.data.labels.labelled import read_calibration
    from emgvision.model.model import open_model

    model = open_model(weights, confidence, ranges_deg=parse_ranges(ranges))
    if model.card.simulated:
        output.note("This model was trained on simulated signals.")
    if calibrate:
        model.calibrate(read_calibration(calibrate, options))
    return model

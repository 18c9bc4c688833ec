import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from emgvision.cli import options, output
from emgvision.defaults import STALL_MS
from emgvision.errors import SettingsError

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    weights: options.Weights,
    source: options.Source,
    to: Annotated[
        list[str] | None,
        Option(
            metavar="FILE|-|URL",
            help="Where decisions go: also tcp://, udp://, serial://, lsl://, ros2:// or dobot://. May be repeated.",
        ),
    ] = None,
    calibrate: options.Calibrate = None,
    no_wait: Annotated[bool, Option("--no-wait", help="Replay as fast as possible, and skip nothing.")] = False,
    record: Annotated[Path | None, Option(metavar="FILE", help="Save the samples, as .csv or .edf.")] = None,
    joints: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML map from motions to joints and their limits.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="NAME=DEG,…", help="Where the joints stand. [default: at rest, or as measured]")
    ] = None,
    arm: Annotated[bool, Option("--arm", help="Let a robot sink move.")] = False,
    allow_unchecked: Annotated[
        bool, Option("--allow-unchecked", help="Arm a model that was not fitted to this wearer's labels.")
    ] = False,
    confidence: options.Confidence = None,
    vote_ms: Annotated[float | None, Option(help="For how long a motion needs that score.")] = None,
    stall_ms: Annotated[
        float, Option(min=20, max=1000, help="A source that is silent this long has stalled.")
    ] = STALL_MS,
    seconds: Annotated[float | None, Option(min=0.1, help="End after this much signal.")] = None,
    person: options.Person = None,
    ranges: options.Ranges = None,
    as_json: options.Json = False,
) -> None:
    """Turn live EMG into motion commands. This is not a medical device."""
    flags = {name: value for name, value in locals().items() if name != "read_options"} | asdict(read_options)
    from emgvision.cli.console import view, watching_keys
    from emgvision.cli.signals import ending_by
    from emgvision.control.rules import Policy
    from emgvision.live.session import Session, Setup

    sinks = to or []
    if as_json and "-" in sinks:
        raise SettingsError("--json and --to - would both write to standard output. Leave out one of them.")
    policy = Policy(confidence, None if vote_ms is None else vote_ms / 1000)
    setup = Setup(
        source,
        sinks,
        read_options,
        policy,
        person,
        joints,
        record,
        arm,
        not no_wait,
        seconds,
        stall_ms / 1000,
        allow_unchecked=allow_unchecked,
        start_deg=_angles_by_name(start) if start is not None else {},
        flags=flags,
    )
    session = Session(options.open_calibrated(weights, read_options, calibrate, ranges=ranges), setup)
    if arm and not sys.stdin.isatty():
        output.note("Warning: there is no terminal, so there is no emergency-stop key.")

    is_shown = not no_wait and not ("-" in sinks and sys.stdout.isatty())
    ending = ending_by(lambda: setattr(session, "request", "interrupted"))
    with watching_keys(session), view(session, is_shown), output.notes_in_background(), ending as catch_signals:
        summary = session.run(catch_signals)
    line = (
        f"{summary['decisions']} decisions over {summary['seconds']:.1f} s ({summary['ended']}). A step took "
        f"{output.number(summary['step_median_ms'])} ms at the median, and "
        f"{output.number(summary['step_p99_ms'])} at the 99th percentile."
    )
    output.note(line) if "-" in sinks else output.finish(as_json, summary, [line])
    if summary["ended"] == "interrupted":
        raise Exit(130)


def _angles_by_name(text: str) -> dict[str, float]:
    pairs = [part.rpartition("=") for part in text.split(",") if part.strip()]
    try:
        angles_deg = {name.strip(): float(value.strip().removesuffix("°")) for name, _, value in pairs}
    except ValueError:
        angles_deg = {}
    if not angles_deg or "" in angles_deg or len(angles_deg) < len(pairs):
        raise SettingsError(f'--start is "{text}". Give each joint once, in degrees, as in elbow=60,wrist=-12.5.')
    return angles_deg

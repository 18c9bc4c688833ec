import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import options, output, pages
from emgvision.defaults import HOLD_S, REST_S
from emgvision.errors import DataError, SettingsError

if TYPE_CHECKING:
    from emgvision.io import ReadOptions
    from emgvision.sitting.sitting import Sitting


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    source: options.Source,
    out: options.Out,
    motions: Annotated[str | None, Option(metavar="A,B", help="Cue these motions, and label them.")] = None,
    repetitions: Annotated[int | None, Option(help="Of each motion. [default: 2]")] = None,
    efforts: Annotated[bool, Option("--efforts", help="Ask for each repetition twice: light and strong.")] = False,
    ramps: Annotated[bool, Option("--ramps", help="After a steady round, rise from light to strong.")] = False,
    pairs: Annotated[bool, Option("--pairs", help="Also ask for two joints' motions at once.")] = False,
    positions: Annotated[
        bool, Option("--positions", help="Ask for each repetition with the arm hanging, in front and raised.")
    ] = False,
    everyday: Annotated[bool, Option("--everyday", help="End with 30 s of movement to ignore.")] = False,
    angles: Annotated[
        str, Option(metavar="MOTION=DEG,...", help="Ask for these motions to a stated angle, to calibrate the angles.")
    ] = "",
    hold: Annotated[
        float | None, Option(metavar="S", help=f"For how long each motion is held. [default: {HOLD_S:g}]")
    ] = None,
    rest: Annotated[
        float | None, Option(metavar="S", help=f"The shortest rest. Rests are up to 2 s longer. [default: {REST_S:g}]")
    ] = None,
    side: Annotated[
        str | None, Option(metavar="right|left", help="Which arm it is, for the drawings. [default: right]")
    ] = None,
    until_good: Annotated[
        bool | None,
        Option(help="Ask again for weak motions, and save a model. [default: on the page, and not in the terminal]"),
    ] = None,
    joints: Annotated[Path | None, Option(metavar="FILE", help="The joint map, for practice and the export.")] = None,
    joint: options.Joint = None,
    person: Annotated[str | None, Option(metavar="NAME", help="Whose arm it is, for the file's name.")] = None,
    seconds: Annotated[float | None, Option(min=0.1, help="End after this much signal.")] = None,
    weights: Annotated[
        str | None, Option(metavar="MODEL", help="What the page calibrates. [default: a new, fitted one]")
    ] = None,
    port: pages.Port = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Start at once, with the cues in the terminal.")] = False,
    no_wait: Annotated[
        bool, Option("--no-wait", help="Run a file or the simulated wearer as fast as it goes.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Check the sensors, record motions on cue, and make a model."""
    from emgvision.data.inertial.request import parse_joints
    from emgvision.sitting.asking import what_to_change
    from emgvision.sitting.cues import Plan, parse_angles
    from emgvision.sitting.folder import last_sitting, model_path, person_label
    from emgvision.sitting.sitting import Sitting

    names = [name for name in (motions or "").split(",") if name.strip()]
    has_page = not (no_browser or no_wait)
    until_good = has_page if until_good is None else until_good
    flags = {"repetitions": repetitions, "hold_s": hold, "rest_s": rest, "side": side, "until_good": until_good}
    kinds = {
        "efforts": efforts,
        "pairs": pairs,
        "positions": positions,
        "everyday": everyday,
        "ramps": ramps,
        "angles_deg": parse_angles(angles),
    }
    last = last_sitting(out, person) if has_page else None
    usual = last.plan if last and not names else Plan(names)
    plan = usual.with_flags(flags | {name: value or None for name, value in kinds.items()})
    person_label(person)
    measured = parse_joints(joint or ())
    if not has_page and not names and (repetitions or hold or efforts or pairs or ramps or positions):
        output.note("Warning: with no --motions there are no cues in the terminal, so the flags for them do nothing.")
    out.mkdir(parents=True, exist_ok=True)
    if has_page:
        from emgvision.model.model import open_model
        from emgvision.web.server import make_app
        from emgvision.web.sitting.practice_page import PracticeSettings
        from emgvision.web.sitting.record_page import RecordPage, RecordSettings

        if weights:
            open_model(weights)
        if joints:
            joints.stat()  # it is read once there is a model, so a wrong path would show only then
        settings = RecordSettings(
            PracticeSettings(source, read_options, out, joints, person), plan, last, seconds, weights, measured
        )
        with contextlib.closing(RecordPage(settings)) as page:
            app, note = make_app("record.html", page.routes()), f"Recordings are saved in {out} as you go."
            return pages.serve(app, port, "Your sitting is", note, browser=True, as_json=as_json)
    if no_wait and source == "simulated" and not (plan.motions or everyday or seconds):
        raise SettingsError("With --no-wait, the simulated wearer would never end. Give --motions or --seconds.")
    with Sitting(source, read_options, out, not no_wait, seconds, weights, bool(measured)) as sitting:
        sitting.angles.choose(measured)
        cued = sitting.begin(plan, person)
        output.note(f"Recording {', '.join(cued.sensors)} to {cued.path}. Ctrl-C ends it.")
        with contextlib.suppress(KeyboardInterrupt):
            _cue_in_terminal(sitting, ring=not no_wait)
    if not (summary := cued.summary())["seconds"]:
        raise DataError(f"{source} sent no samples, so nothing was recorded. Check the sensors.")
    if never := ", ".join(summary["never_answered"]):
        output.note(f"Warning: no muscle responded to: {never}. Move a sensor onto the muscle, and record again.")
    for note in (
        *(f"Warning: {fault}" for fault in summary["angle_faults"]),
        *map(": ".join, summary["angles"].items()),
    ):
        output.note(note)
    line = f"{summary['seconds']:.1f} s with {summary['events']} event(s)" + ", simulated" * summary["simulated"]
    lines = [f"{line}: {cued.path}"]
    if until_good and cued.events:
        model = sitting.model().saved(path := model_path(cued.path))
        summary |= {"model": str(path), "calibration": model.verdict.to_json(), "advice": what_to_change(model)}
        lines += [model.verdict.heading, *model.verdict.forecast_lines(), *summary["advice"]]
        again = f'emgvision calibrate --source "{cued.path}" --out "{path}"' + f' --weights "{weights}"' * bool(weights)
        lines += [*output.leave_out_offer(model.verdict, f"run: {again}"), f"Model: {path}"]
    output.finish(as_json, summary, lines)


def _cue_in_terminal(sitting: "Sitting", ring: bool) -> None:
    import sys

    said, faults = "", set()
    while sitting.is_recording:
        sitting.step()
        for name, sensor in zip(sitting.sensors.values(), sitting.monitor.verdicts(), strict=False):
            if sensor["verdict"] not in ("good", "weak") and (name, sensor["verdict"]) not in faults:
                faults.add((name, sensor["verdict"]))
                output.note(f"Warning: {name}: {sensor['verdict']}. {sensor['advice']}")
        state = sitting.cue_state()
        if sitting.fault:
            line = f"The source is {sitting.fault}. The cues wait for it."
        elif not state or not (cue := state["cue"]):
            continue
        elif state["now_s"] < cue["start_s"]:
            line = f"No response to {state['missed']}. " * bool(state["missed"])
            line += f"{cue['move']}, and relax the hand. " * bool(cue["move"]) + f"Next: {cue['words']}"
        else:
            line = f"  NOW: {cue['words'].upper()}" if state["now_s"] < cue["end_s"] else "  Rest"
        if line != said:
            output.note(said := line)
            if ring and line.startswith("  ") and sys.stderr.isatty():
                print("\a", end="", file=sys.stderr, flush=True)

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from emgvision.cli import options, output
from emgvision.defaults import COMPARE_FOLDS, COMPARE_MINUTES, COMPARE_WINDOWS_MS
from emgvision.errors import SettingsError

if TYPE_CHECKING:
    from emgvision.io import ReadOptions


@options.reads_recordings
def command(
    read_options: "ReadOptions",
    data: options.Data,
    out: Annotated[Path | None, Option(metavar="DIR", help="Results and models. [default: runs/compare-NAME]")] = None,
    methods: Annotated[str, Option(metavar="A,B,...", help="Names, or the groups all, classical and inputs.")] = "all",
    split: Annotated[
        str,
        Option(
            metavar="folder|person|people|TAG",
            help="The folder's own; per person; people left out; or each part by a tag, such as sitting, in turn.",
        ),
    ] = "folder",
    train_first: Annotated[
        int | None, Option(min=1, metavar="N", help="Train on each person's first N parts, and test on each later one.")
    ] = None,
    jobs: Annotated[int, Option(min=-1, help="Folds to run side by side. -1 is one for each core.")] = 1,
    weights: Annotated[str | None, Option(metavar="MODEL", help="Use this detector, in place of training one.")] = None,
    minutes: Annotated[float, Option(help="The detector's training time, for each fold.")] = COMPARE_MINUTES,
    windows: Annotated[str, Option(metavar="MS,MS,...", help="The sweep of window lengths, with lda.")] = ",".join(
        map(str, COMPARE_WINDOWS_MS)
    ),
    folds: Annotated[int, Option(min=2, help="The most folds, with --split people.")] = COMPARE_FOLDS,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Compare the detector with the published methods. Run it again to go on after a stop."""
    from emgvision.studies.baselines.api import compare

    out, lengths = (
        out or Path("runs", f"compare-{data.resolve().name}"),
        [part.strip() for part in windows.split(",") if part.strip()],
    )
    if not all(length.isdecimal() and 20 <= int(length) <= 2000 for length in lengths):
        raise SettingsError(f'--windows is "{windows}". Give lengths of 20 to 2000 ms, with commas between.')
    result = compare(
        data,
        out,
        methods=methods,
        split=split,
        train_first=train_first,
        jobs=jobs,
        weights=weights,
        minutes=minutes,
        windows_ms=list(map(int, lengths)),
        folds=folds,
        seed=seed,
        **asdict(read_options),
    )
    keys = (
        "name",
        "accuracy",
        "event_f1",
        "angle_mae_deg",
        "tracking_mae_deg",
        "delay_ms",
        "train_s",
        "predict_ms",
        "size_kb",
    )
    lines = [
        *["Simulated signals."] * result["simulated"],
        *output.table(keys, [[row.get(key) for key in keys] for row in result["methods"] if not row["skipped"]]),
        *(f"{row['name']} was skipped. {row['skipped']}" for row in result["methods"] if row["skipped"]),
        f"Models: {out / result['split']}",
        f"Each person and part: {out / 'results.csv'}",
        f"Report: {out / 'report.html'}",
    ]
    output.finish(as_json, result | {"report": str(out / "report.html")}, lines)

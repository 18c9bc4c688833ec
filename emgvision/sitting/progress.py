"""The figures of every sitting and every target test in a person's folder."""

from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal, localcontext
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.data.folders import check_data_folder, events_path, stem_of
from emgvision.dsp.moments import NEPERS_PER_DB
from emgvision.dsp.spectrum import band_median_hz, power_spectrum
from emgvision.errors import EmgvisionError
from emgvision.events import only_motions
from emgvision.files import check_version, read_json
from emgvision.io.source import cues_path
from emgvision.logs import quietly
from emgvision.model.card import person_key
from emgvision.model.model import open_model
from emgvision.sitting import targets
from emgvision.sitting.folder import model_path, read_cues, recording_of
from emgvision.sitting.models import LabelledRecording, fit
from emgvision.studies.evaluation.charts import data_uri, figure_png, panels, plain, render_page

TEST_FIGURES = ("completion_rate", "time_s", "overshoots", "path_efficiency", "throughput_bits_s")
_SEGMENT_S, _RISE_S = 0.5, 0.3  # of a spectrum; and at a motion's edges, which are left out of it


def progress_of(folder: Path) -> dict[str, Any]:
    """The `sittings` and the `tests` of `folder` in order of time, and `notes` on the files that are left out."""
    check_data_folder(folder)
    found: dict[str, Any] = {"sittings": [], "tests": [], "notes": []}
    recordings = {*map(recording_of, folder.glob("*_cues.json"))}
    recordings |= {path for path in folder.glob("*run-*_emg.csv") if events_path(path).exists()}
    for key, paths, read in (("sittings", recordings, _sitting), ("tests", folder.glob("practice-*.json"), _test)):
        for path in sorted(paths):
            try:
                with quietly():  # the verdicts on earlier sittings are no warnings of today's
                    found[key] += filter(None, [read(path, found["notes"])])
            except (EmgvisionError, OSError) as error:
                found["notes"].append(f"{path.name} is left out. {error}")
            except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
                found["notes"].append(f"{path.name} is left out, as it is damaged. Restore it from a copy.")
        found[key].sort(key=lambda row: row["date"])
    return found | {"simulated": any(row["simulated"] for row in (*found["sittings"], *found["tests"]))}


def _date(
    path: Path, stated: str | None, notes: list[str], why: str = "is from an older release, which stored no date"
) -> str:
    if not stated:
        notes.append(f"{path.name} {why}. The file's own date is shown.")
    return (
        f"{datetime.fromisoformat(stated) if stated else datetime.fromtimestamp(path.stat().st_mtime):%Y-%m-%d %H:%M}"
    )


def _sitting(recording: Path, notes: list[str]) -> dict[str, Any] | None:
    if not (cues := cues_path(recording)).exists():
        date = _date(recording, None, notes, f"has no {cues.name}")
    elif (stored := read_cues(cues))["cues"]:
        date = _date(cues, stored.get("began"), notes)
    else:
        return None
    example = LabelledRecording.read(recording)
    model = fit([example])
    profile, card, verdict = model.opened.card.usual_fit.profile, model.opened.card, model.verdict
    assert profile is not None
    # Its own model may have had the help of an earlier sitting, or may have left a motion out.
    if not verdict.is_good and model_path(recording).exists():
        try:
            verdict = open_model(model_path(recording)).card.verdict_for(None)
        except EmgvisionError as error:
            notes.append(str(error))
    rises = {
        card.classes[own[0]]: row for own, row in zip(profile.combinations, profile.rises, strict=True) if len(own) == 1
    }
    sensors = {motion: model.opened.painter.encoding.channels[int(row.argmax())] for motion, row in rises.items()}
    return {
        "name": stem_of(recording),
        "person": example.recording.person,
        "date": date,
        "simulated": example.recording.simulated,
        "verdict": verdict.grade,
        "motions": {
            motion: {
                "strength_db": round(float(row.max() / NEPERS_PER_DB), 1),
                "sensor": sensors[motion],
                "right": verdict.forecast[motion].right if motion in verdict.forecast else None,
            }
            for motion, row in rises.items()
        },
        "median_frequency_fall": frequency_fall(example, sensors),
    }


def frequency_fall(example: LabelledRecording, sensors: dict[str, str]) -> float | None:
    """The share by which the median frequency falls from the first motion of `example` to its last.

    Each motion is measured in its own one of the `sensors`, against its own mean. None where none is made twice.
    """
    events, times_s, shares = only_motions(example.events), [], []
    for motion, name in sensors.items():
        emg = example.recording.emg([name])
        own = [event for event in events if event.motion == motion and event.duration_s >= _SEGMENT_S + 2 * _RISE_S]
        spans = [(round((e.onset_s + _RISE_S) * emg.rate_hz), round((e.end_s - _RISE_S) * emg.rate_hz)) for e in own]
        medians_hz = np.array(
            [band_median_hz(*power_spectrum(emg.read(*at)[0], emg.rate_hz, _SEGMENT_S)) for at in spans]
        )
        if len(own) > 1 and medians_hz.all():
            onsets_s = np.array([event.onset_s for event in own])
            times_s += (onsets_s - onsets_s.mean()).tolist()
            shares += (medians_hz / medians_hz.mean() - 1).tolist()
    if not times_s:
        return None
    slope = np.dot(times_s, shares) / np.dot(times_s, times_s)
    return round(float(-slope * (events[-1].onset_s - events[0].onset_s)), 3)


def _test(path: Path, notes: list[str]) -> dict[str, Any]:
    check_version(stored := read_json(path), targets.FORMAT_VERSION, path)
    figures = {key: None if stored[key] is None else float(stored[key]) for key in TEST_FIGURES}
    if not np.isfinite([value or 0 for value in figures.values()]).all():
        raise ValueError("a figure that is no number")
    return figures | {
        "person": person_key(stored.get("person")) or None,
        "date": _date(path, stored.get("ended"), notes),
        "model": stored["model"].replace("\\", "/").rpartition("/")[2].removesuffix("_model.onnx"),
        "joints_at_once": int(stored["joints_at_once"]),
        "stops": None if stored.get("stops") is None else int(stored["stops"]),
        "simulated": bool(stored["simulated"]),
    }


def progress_page(folder: Path, progress: dict[str, Any]) -> str:
    """The page of the `progress` in `folder`. It stands alone, and prints."""
    names = dict.fromkeys(row["person"] for row in (*progress["sittings"], *progress["tests"])) or {None: None}
    people = []
    for name in sorted(names, key=lambda name: name or ""):
        sittings, tests = ([row for row in progress[key] if row["person"] == name] for key in ("sittings", "tests"))
        motions = list(dict.fromkeys(motion for sitting in sittings for motion in sitting["motions"]))
        chart = _chart(sittings, motions) if len(sittings) > 1 else None
        people.append({"name": name, "sittings": sittings, "tests": tests, "motions": motions, "chart": chart})
    title = f"Progress: {folder.resolve().name}"
    return render_page("progress.html", progress | {"title": title, "people": people, "fixed": _fixed})


def _fixed(value: float | None, decimals: int = 0) -> str:
    """A half rounds up, as it does on the practice page."""
    if value is None:
        return "n/a"
    with localcontext(rounding=ROUND_HALF_UP):
        return f"{Decimal(value):z.{decimals}f}"


def _chart(sittings: list[dict[str, Any]], motions: list[str]) -> str:
    figure, (strength, accuracy) = panels(2, width=5.5, height=2.8)
    numbers = np.arange(len(sittings)) + 1
    for panel, key, scale, title in (
        (strength, "strength_db", 1, "Strength over rest, dB"),
        (accuracy, "right", 100, "Right, % of the time"),
    ):
        for motion in motions:
            values = np.array([sitting["motions"].get(motion, {}).get(key) for sitting in sittings], float)
            panel.plot(numbers, scale * values, ".-", label=plain(motion))
        panel.set(
            title=title,
            xlabel="sitting",
            xticks=numbers[:: 1 + len(numbers) // 12],
            ylim=(0, 103 if scale > 1 else None),
        )
    figure.legend(*strength.get_legend_handles_labels(), loc="outside right upper", fontsize=8, frameon=False)
    return data_uri(figure_png(figure))

"""`emgvision.train`, which joins a training run and the search for channels."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emgvision.training.channels.reduction import choose_channels
from emgvision.training.run import run


def train(
    data: str | os.PathLike[str] | None,
    out: str | os.PathLike[str],
    *,
    preset: str | None = None,
    encoding: str | None = None,
    channels: str | Sequence[str] | None = None,
    weights: str | os.PathLike[str] | None = None,
    minutes: float | None = None,
    epochs: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    validation: bool | None = None,
    person: str | None = None,
    image_augmentation: bool | None = None,
    ranges_deg: Mapping[str, float] | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    channel_map: Mapping[str, str] | None = None,
    groups: str | None = None,
    emg: str | Sequence[str] | None = None,
    text_encoding: str | None = None,
    matrix: str | None = None,
    labels: str | None = None,
    label_map: Mapping[str, str] | Mapping[int, str] | None = None,
    markers: str | None = None,
    pattern: str | None = None,
    from_scratch: bool | None = None,
    device: str = "auto",
) -> dict[str, Any]:
    """Train a model, write its run folder, and return what the folder's `metrics.json` holds.

    None means the default; with `resume`, it means the run's own setting.

    Args:
        data: A folder of labelled recordings or images. Nothing in a `test/` folder is opened.
        out: The run folder to write. It must not hold a run, unless you `resume` that run.
        preset: The network: "fast", the default, or "paper".
        encoding: How a signal is drawn: "stack", the default, or "waveform".
        channels: The sensors to use: "all", the default; "auto", to search for the few that matter; or their names.
        weights: A checkpoint, run folder or shipped model to tune.
        minutes: Finish within this time, export and report included.
        epochs: Train for this many epochs, in place of `minutes`. With neither, it ends when validation is level.
        seed: The seed of all random choices. The default is 0.
        resume: Go on with the run in `out`. Only its length may change.
        validation: False trains on everything, and keeps the last epoch.
        person: Whose recordings these all are, in place of the `sub-…` in their names.
        image_augmentation: Flip, shift, crop, rotate and recolour the images of an image folder.
        ranges_deg: The full range of each motion whose labels have no angles. Its angle is then estimated from effort.
        rate_hz: The sampling rate of files that state none.
        unit: The unit of files that state none: "V", "mV", "uV" or "count".
        channel_map: New names for channels, by the names in the files.
        groups: Which motions exclude each other: "joints", or groups such as "a,b;c,d". Motions of different groups
            are then also learned in pairs. By default the labels show which motions can come together.
        emg: The names of the EMG channels, in which `*` and `?` stand for anything. By default they are found.
        text_encoding: The code page of files that are not Unicode, such as "gbk" or "cp1251".
        matrix: The variable that holds the EMG, in a MAT, HDF5 or NPZ file; or the sheet of a workbook.
        labels: The column or stream that holds the labels. By default they are found.
        label_map: The motion for each of their codes or texts.
        markers: How markers with no duration become events: "pair" or "next".
        pattern: What the paths say, as in "S{person}/day{sitting}/R_{repetition}_C_{motion}.csv".
        from_scratch: Start from random weights and pretrain the backbone, as the published method does. By default
            `fast` with `stack` starts from shipped weights.
        device: "auto", "cpu", "cuda" or "mps". A GPU that fails a trial step gives way to the processor.
    """
    given = {name: value for name, value in locals().items() if name not in ("out", "resume", "device")}
    for name in ("channels", "emg"):
        if not isinstance(given[name], str | None):
            given[name] = ",".join(given[name])
    given["label_map"] = label_map and {str(label): motion for label, motion in label_map.items()}
    return run(given, Path(out), resume=resume, device=device, choose_channels=choose_channels)

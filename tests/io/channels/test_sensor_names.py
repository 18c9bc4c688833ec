"""A sensor that the user has named in Delsys software keeps that name, and its channel's plain one still works."""

import numpy as np
import pytest

from emgvision import read
from emgvision.data.labels.labelled import in_memory
from emgvision.data.planning import common_channels
from emgvision.io.formats.numpy_files import write_npz


def discover(path, sensor="bicep"):
    rows = np.random.default_rng(0).normal(size=(2000, 4))
    rows[:1200, :3] = 0
    head = [
        "Application:, Trigno Discover (1.6.5)",
        f"Trigger finger (81457), , , {sensor} (81139)",
        "sensor mode: 609, , , sensor mode: 40",
        "ACC X (G), ACC Y (G), ACC Z (G), EMG 1 (mV)",
        ", ".join(["2000 Hz"] * 4),
    ]
    np.savetxt(path, rows, "%.5f", ", ", header="\n".join(head), comments="")
    return path


def test_both_names_find_the_channel_also_in_a_copy(tmp_path):
    recording = read(path := discover(tmp_path / "a.csv"))
    assert [channel.name for channel in recording.channels][2:] == ["Trigger finger: ACC Z", "bicep: EMG 1"]
    write_npz(copy := tmp_path / "a.npz", recording)
    for file in (path, copy):
        for name in ("EMG 1", "bicep: EMG 1"):
            assert read(file).emg([name]).names == ("bicep: EMG 1",)
            assert read(file, emg=name).emg().names == ("bicep: EMG 1",)
            assert read(file, channel_map={name: "biceps"}).emg().names == ("biceps",)


def test_a_sensor_that_nobody_has_named_adds_nothing(tmp_path):
    assert read(discover(tmp_path / "a.csv", "Avanti Sensor 3")).emg().names == ("EMG 1",)


def test_files_that_name_their_one_sensor_differently_still_go_together(tmp_path):
    paths = [discover(tmp_path / f"{name}.csv", name) for name in ("bicep", "Biceps R", "Avanti Sensor")]
    assert common_channels([in_memory(read(paths[0]), ())] * 2) == ("bicep: EMG 1",)
    assert common_channels([in_memory(read(path), ()) for path in paths]) == ("EMG 1",)
    for path in paths:
        assert len(read(path).emg(["bicep: EMG 1"], ["EMG 1"])) == 2000


@pytest.mark.parametrize("name", ["Trigno sensor 1: ACC X 1", "Trigno sensor 1: MAG X 1", "event arm: GYRO.Z 2"])
def test_a_sensors_channel_that_begins_in_zeros_is_no_trigger(cli, tmp_path, name):
    times_s = np.arange(4000) / 1000
    table = np.stack([times_s, np.random.default_rng(0).normal(size=4000), (times_s > 1) * (1 + np.sin(times_s) / 9)])
    np.savetxt(tmp_path / "a.csv", table.T, delimiter=",", header=f"time,EMG 1,{name}", comments="")
    assert cli("info", tmp_path / "a.csv", "--json").json["labels"] == []

"""A model reads the sensors that it was made with, and an armed stream stops when they have moved."""

import json

import numpy as np
import onnxruntime
import pytest

from emgvision import Recording, read
from emgvision.io import ReadOptions
from emgvision.live.session import Session, Setup
from emgvision.model.model import open_model
from emgvision.recording import find_channels
from emgvision.sitting import models
from emgvision.sitting.cues import Plan
from emgvision.sitting.folder import model_path
from emgvision.sitting.sitting import Sitting
from tests.people import made
from tests.streaming import lines, serving

MOTIONS = ["wrist_flexion", "wrist_extension"]
KEPT = (6, 7, 8, 10)
NUMBERED = [(f"EMG {number}", None) for number in range(1, 5)]


@pytest.mark.parametrize(
    ("offered", "names", "sensors", "rows"),
    [
        (NUMBERED, ["flexor", "extensor"], ["EMG 4", "EMG 2"], [3, 1]),
        (NUMBERED, ["EMG 1", "EMG 2"], ["EMG 2", "EMG 3"], [1, 2]),
        (NUMBERED, ["EMG 1", "EMG 2"], ["EMG 6", "EMG 7"], [None, None]),
        ([*NUMBERED[:3], ("EMG 1", "EMG 4")], ["EMG 1"], [], [3]),
        ([("flexor", None)], ["flexor"], ["EMG 4"], [0]),
        ([("biceps", "EMG 4")], ["flexor"], ["EMG 4"], [None]),
    ],
    ids=["by sensor", "sensor before name", "another sensor", "the map first", "by name", "another muscle"],
)
def test_a_models_channels_are_found(offered, names, sensors, rows):
    assert find_channels(offered, names, sensors) == rows


@pytest.mark.parametrize("way", ["the page", "the terminal"])
@pytest.mark.slow
def test_a_model_of_some_of_a_trignos_sensors_reads_those(cli, tmp_path, way):
    recording, _ = made(MOTIONS * 2, 0)
    trigno = Recording.from_array(recording.emg().read() / 1000, 2000, [f"EMG {n}" for n in range(1, 17)], "V")
    in_order = ",".join(f"EMG {sensor}=EMG {place}" for place, sensor in enumerate(KEPT, 1))
    with Sitting("simulated", ReadOptions(), tmp_path, paced=False) as sitting:
        sitting.source.names = trigno.emg().names + sitting.source.names[16:]
        cued = sitting.begin(Plan(MOTIONS, 2), None, {sensor - 1: f"EMG {sensor}" for sensor in KEPT})
        while sitting.is_recording:
            sitting.step()
    if way == "the page":
        model = (
            models.fit([models.LabelledRecording.read(cued.path)], "forearm").saved(model_path(cued.path)).opened.path
        )
    else:
        model = tmp_path / "mine.onnx"
        cli("calibrate", "--weights", "forearm", "--source", cued.path, "--channel-map", in_order, "--out", model)
    with serving(trigno) as (_, address):
        for options in (ReadOptions(), ReadOptions(channel_map=dict(pair.split("=") for pair in in_order.split(",")))):
            session = Session(open_model(model), Setup(address, [], options, paced=False, seconds=0.5, stall_s=30))
            session.run()
            newest = session.controller.newest[:, -1]
            assert (newest == trigno.emg().read()[np.array(KEPT) - 1].T).all(axis=1).any()
    with serving(Recording.from_array(trigno.emg().read()[:4], 2000, "abcd", "V")) as (_, address):
        cli("stream", "--weights", model, "--source", address, "--arm").refuses("EMG 6", "EMG 10")
    cli("export", "--weights", model, "--input", "stream", "--out", tmp_path / "c.onnx")
    metadata = onnxruntime.InferenceSession(tmp_path / "c.onnx").get_modelmeta().custom_metadata_map
    assert json.loads(metadata["sensors"]) == ["EMG 6", "EMG 7", "EMG 8", "EMG 10"]


@pytest.mark.parametrize("person", ["sub-03", "sub-12", "sub-17"])
@pytest.mark.slow
def test_an_armed_stream_stops_for_good_on_a_turned_band_and_only_then(real, tmp_path, caplog, person):
    model, folder = open_model("armband"), real / "shift" / person
    assert model.calibrate(map(read, folder.glob("calibration/*.edf"))).is_good

    def states(source):
        setup = Setup(str(source), [str(tmp_path / source.stem)], paced=False)
        object.__setattr__(setup, "armed", True)  # no robot is there, so it may run faster than life
        Session(model, setup).run()
        return [line["state"] for line in lines(tmp_path / source.stem)]

    assert "sensors_moved" not in states(next(folder.glob("test/*.edf")))
    turned = states(sorted(folder.glob("shifted/*.edf"))[-1])
    assert set(turned[turned.index("sensors_moved") :]) == {"sensors_moved"}
    assert "put the sensors back" in caplog.text

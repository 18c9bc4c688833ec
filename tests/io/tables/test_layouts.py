"""Kinds of file that labs have, each made here with known values."""

import struct

import h5py
import numpy as np
import pytest

from emgvision import EmgvisionError, read

RATE = 1000
TIMES = np.arange(3 * RATE) / RATE
IS_MOVING = (TIMES > 1) & (TIMES < 2)
EMG = (np.random.default_rng(0).normal(0, 1, (4, len(TIMES))) * np.where(IS_MOVING, 80, 5)).round(2)


def table(path, header, *columns, formats="%.4f", delimiter=","):
    np.savetxt(path, np.transpose(columns), formats, delimiter, header=header, comments="")
    return path


def check(recording, rate_hz=RATE, rows=2):
    assert recording.emg().rate_hz == pytest.approx(rate_hz)
    np.testing.assert_allclose(recording.emg().read(), EMG[:rows], atol=1e-3)


@pytest.mark.parametrize(("unit", "scale"), [("s", 1), (" sec", 1), (" ms", 1000)])
def test_times_may_have_their_unit_in_each_cell(tmp_path, unit, scale):
    check(read(table(tmp_path / "a.csv", "Time,a,b", scale * TIMES, *EMG[:2], formats=f"%.3f{unit},%.2f,%.2f")))


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("blank", [0, 700])
def test_a_row_with_a_blank_time_keeps_its_samples(tmp_path, rows, blank):
    lines = table(path := tmp_path / "a.csv", "time,a,b"[: 4 + 2 * rows], TIMES, *EMG[:rows]).read_text().split("\n")
    lines[blank + 1] = lines[blank + 1][6:]
    path.write_text("\n".join(lines))
    check(read(path), rows=rows)


def test_a_foot_switch_a_label_and_a_smooth_curve_are_no_muscles_and_a_drift_hides_none(tmp_path):
    switch = 5 * (TIMES % 1 < 0.6) + EMG[3, ::-1] / 3000
    columns = EMG[0], EMG[1] + 1e5 * TIMES**2, switch, TIMES // 0.5 % 4, np.sin(5 * TIMES), 2 + np.sin(5 * TIMES)
    assert read(table(tmp_path / "a.csv", "a,b,c,d,e,f", *columns), rate_hz=RATE).emg().names == ("a", "b")
    with pytest.raises(EmgvisionError, match="no EMG"):
        read(table(tmp_path / "b.csv", "c,d,e", *columns[2:5]), rate_hz=RATE)


def test_an_envelope_is_named_and_raw_emg_is_not(cli, tmp_path):
    envelope = np.convolve(np.abs(EMG[0]), np.hanning(301), "same")
    columns = TIMES, envelope, np.abs(EMG[1]), EMG[2] + 512, EMG[3] + 1e5 * TIMES
    (note,) = cli("info", table(tmp_path / "a.csv", "t,EMG a,EMG b,EMG c,EMG d", *columns), "--json").json["notes"]
    assert note.startswith('"EMG a", "EMG b": ')
    assert "raw EMG" in note


def test_files_with_the_same_columns_get_the_same_channels(tmp_path):
    zeros = 0 * TIMES
    table(tmp_path / "moving.csv", "", EMG[0], 2 * IS_MOVING, *EMG[1:3])
    table(tmp_path / "resting.csv", "", EMG[0], zeros, EMG[1], zeros)  # its label is 0, and its last sensor dead
    for path in tmp_path.iterdir():
        assert read(path, rate_hz=RATE).emg().names == ("channel 1", "channel 3", "channel 4")


@pytest.mark.parametrize("names", [[], ["a", "b"]])
def test_one_channel_to_a_row_even_past_the_limit_of_a_line(tmp_path, names):
    long = np.tile(EMG[:2], 10)
    rows = [[*names[at : at + 1], *map(str, row)] for at, row in enumerate(long)]
    (path := tmp_path / "a.csv").write_text("\r\n".join(map(",".join, rows)))
    emg = read(path, rate_hz=RATE).emg()
    assert emg.names == tuple(names or ["channel 1", "channel 2"])
    np.testing.assert_allclose(emg.read(), long, atol=1e-3)


def test_brainflow_has_its_boards_rate_and_electrodes(tmp_path):
    rows = np.arange(len(TIMES))
    stamps = 1.7e9 + rows // 20 / 10 + rows % 20 * 1e-5  # by the packet
    columns = rows % 256, *EMG, *EMG[::-1] / 100, *EMG / 9, stamps, 3 * (rows == 400)
    check(recording := read(table(tmp_path / "a.csv", "", *columns, formats="%.6f", delimiter="\t")), 200, 4)
    assert recording.emg().unit == "uV"
    assert [row.onset_s for row in recording.tracks[0].rows] == [2]


def test_labchart_blocks_join_unless_their_units_differ(tmp_path, caplog):
    header = "Interval=\t0.001 s\nChannelTitle=\ta\tb\nRange=\t2.000 mV\t2.000 mV"
    first, second = (
        table(tmp_path / "a.txt", header, TIMES[:1500], *half, delimiter="\t").read_text()
        for half in np.hsplit(EMG[:2], 2)
    )
    (path := tmp_path / "a.txt").write_text(first + second.replace("2.000 mV", "5.000 mV"))
    check(read(path))
    assert "2 blocks" in caplog.text
    path.write_text(first + second.replace("mV", "V"))
    with pytest.raises(EmgvisionError, match="line 1506, begins a block with another Range"):
        read(path)


def test_matrix_chooses_among_several(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["one/raw"], file["one/fs"], file["two/raw"], file["two/fs"] = EMG[2:], 500, EMG[:2], RATE
    check(read(path, matrix="two/raw"))
    for matrix, message in ((None, "--matrix"), ("raw", "names 2"), ("three", "one.raw, two.raw")):
        with pytest.raises(EmgvisionError, match=message):
            read(path, matrix=matrix)


@pytest.mark.parametrize("each_chunk", [False, True])
def test_a_slower_sensor_of_an_hpf_file_loses_its_padding(tmp_path, each_chunk):
    def chunk(kind, content):
        return struct.pack("<qq", kind, 16 + len(content)) + content

    xml = "".join(
        f"<C><Name>EMG {rate}</Name><DataType>Float</DataType><PerChannelSampleRate>{rate}</PerChannelSampleRate></C>"
        for rate in (1111.11, 1925.93)
    )
    slow = np.pad(EMG[0, :1500].reshape(2 if each_chunk else 1, -1), ((0, 0), (0, 550 if each_chunk else 1100)))
    content = chunk(0x2000, struct.pack("<ii", 0, 2) + f"<Cs>{xml}</Cs>".encode())
    for part in np.hsplit(np.array([slow.ravel(), EMG[1, :2600]], "<f4"), 2):
        content += chunk(0x3000, struct.pack("<iqi4i", 0, 0, 2, 48, 5200, 5248, 5200) + part.tobytes())
    (path := tmp_path / "a.hpf").write_bytes(chunk(0x1000, b"datx" + struct.pack("<qq", 1, 0)) + content)
    slower, faster = read(path).channels
    assert (slower.duration_s, faster.duration_s) == pytest.approx((1.35, 1.35))
    np.testing.assert_allclose(slower.samples[:], EMG[0, :1500], atol=1e-3)

"""Which channels are EMG, what a header or a clock says, and BIDS."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision import EmgvisionError, Event, Recording, read
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import with_labels
from emgvision.data.labels.proposals import find_bursts
from emgvision.dsp.quality import inspect, rms
from emgvision.io import ReadOptions
from emgvision.io.events_table import format_events, read_table
from emgvision.io.formats.edf import write_edf

NOISE = np.random.default_rng(0).normal(size=(4, 2000))
TIMES = np.arange(2000) / 1000


def table(path, header, *columns, encoding="utf-8"):
    np.savetxt(path, np.transpose(columns), "%.6f", ",", header=header, comments="", encoding=encoding)
    return path


@pytest.mark.parametrize("folder", ["reported", "reported-2"])
@pytest.mark.slow
def test_the_reported_files_read_as_expected_with_no_false_alarm(real, folder):
    for name, expected in json.loads((real / folder / "expected.json").read_text())["files"].items():
        flags = dict(zip(expected["flags"][::2], expected["flags"][1::2], strict=True))
        recording = read(real / folder / name, rate_hz=float(flags.get("--rate", 0)) or None, unit=flags.get("--unit"))
        for channel, one in zip(recording.of_kind("emg"), expected["emg"], strict=True):
            assert (channel.name, channel.unit, len(channel.samples)) == (one["name"], one["unit"], one["samples"]), (
                name
            )
            assert (channel.rate_hz, rms(channel.samples[:])) == pytest.approx((one["rate_hz"], one["rms"]), rel=1e-4)
        assert not [warning for warning in inspect(recording).warnings if "no unit" not in warning], name
        if "bursts_s" in expected:
            np.testing.assert_allclose([burst[:2] for burst in find_bursts(recording)], expected["bursts_s"], atol=0.1)


def test_the_third_set_of_reported_files_reads_as_expected(real):
    for name, expected in json.loads((real / "reported-3/expected.json").read_text())["files"].items():
        flags = dict(zip(expected["flags"][::2], expected["flags"][1::2], strict=True))
        options = ReadOptions(float(flags.get("--rate", 0)) or None, matrix=flags.get("--matrix"))
        if not expected["emg"]:
            with pytest.raises(EmgvisionError, match="Its channels are"):
                options.read(real / "reported-3" / name)
            continue
        recording = options.read(real / "reported-3" / name)
        for channel, one in zip(recording.of_kind("emg"), expected["emg"], strict=True):
            found = channel.name, channel.unit, len(channel.samples)
            assert found == (one["name"], one["unit"], one["samples"]), name
            assert (channel.rate_hz, rms(channel.samples[:])) == pytest.approx((one["rate_hz"], one["rms"]), rel=1e-4)
        has_gap = name.startswith(("mne_", "openbci_paused"))
        assert any("no unit" not in warning for warning in inspect(recording).warnings) == has_gap, name


def test_a_guess_is_told_and_emg_overrules_it(tmp_path, caplog):
    columns = (*NOISE[:3], np.arange(2000) % 16, np.sin(TIMES), 30 * np.cos(TIMES))
    path = table(tmp_path / "a.csv", "biceps,EMG triceps,Pin 3,n,knee,hip angle", *columns)
    assert read(path, rate_hz=1000).emg().names == ("biceps", "EMG triceps")
    assert "Taken: biceps, EMG triceps. Left: Pin 3, n, knee, hip angle. To choose, give --emg" in caplog.text
    caplog.clear()
    assert read(path, rate_hz=1000, emg="*ceps,pin ?").emg().names == ("biceps", "EMG triceps", "Pin 3")
    assert not caplog.text
    for pattern, cause in (("hip*", "is an angle"), ("calf", "matches no channel")):
        with pytest.raises(EmgvisionError, match=cause):
            read(path, rate_hz=1000, emg=[pattern])


@given(
    st.sampled_from(["Sampling rate", "# Fs", "%Sample Rate", "FREQUENCY", "sampling_frequency (Hz)"]),
    st.sampled_from([": ", " = ", ":= ", ",", ":,"]),
    st.sampled_from([("1500", 1500), ("2148.148 Hz", 2148.148), ("1.5 kHz", 1500)]),
    st.sampled_from(["a,b", "Cutoff frequency: 450 Hz\na,b", "Labels: a, b"]),
)
def test_a_rate_above_the_table_is_used_however_it_is_written(tmp_path_factory, key, between, rate, more):
    path = table(tmp_path_factory.getbasetemp() / "header.csv", f"{key}{between}{rate[0]}\n{more}", *NOISE[:2, :300])
    emg = read(path).emg()
    assert (emg.rate_hz, emg.names, len(emg)) == (pytest.approx(rate[1]), ("a", "b"), 300)


def test_rate_settles_an_uneven_clock_and_a_contradiction_is_told(tmp_path, caplog):
    path = table(tmp_path / "a.csv", "time,EMG", TIMES + 0.2 * np.sin(np.pi * TIMES), NOISE[0])
    with pytest.raises(EmgvisionError, match="Give --rate"):
        read(path)
    assert read(path, rate_hz=1000).emg().rate_hz == 1000
    assert not caplog.text
    assert read(path, rate_hz=500).emg().rate_hz == 500
    assert "uneven times that span 2.00 s" in caplog.text


@pytest.mark.parametrize(
    ("encoding", "name"), [("gbk", "肱二头肌"), ("shift_jis", "上腕二頭筋"), ("cp949", "이두근"), ("cp1251", "бицепс")]
)
def test_a_named_code_page_reads_names_and_labels(cli, tmp_path, encoding, name):
    path = table(tmp_path / "a.csv", f"time,{name}", TIMES, NOISE[0], encoding=encoding)
    (tmp_path / "a_events.tsv").write_text(f"onset\tduration\ttrial_type\n0.5\t1\t{name}\n", encoding)
    assert cli("info", path, "--text-encoding", encoding, "--json").json["channels"][0]["name"] == name
    assert with_labels([path], ReadOptions(text_encoding=encoding))[0].events[0].motion == name
    cli("info", path, "--text-encoding", "klingon").refuses("--text-encoding")


def test_bids_is_inherited_and_its_other_files_are_passed_over(tmp_path, caplog):
    folder = tmp_path / "sub-01" / "emg"
    channels = Recording.from_array(NOISE, 1000, ["a", "b", "c", "EMG d"], "mV").channels
    for name in ("sub-01_task-x_emg.edf", "sub-01_task-x_eeg.edf"):
        write_edf(folder / name, channels)
    (tmp_path / "dataset_description.json").write_text("{}")
    (folder / "notes.docx").write_text("")
    (tmp_path / "task-y_events.tsv").write_text("onset\tduration\tvalue\n0\t1\twrong\n")
    (tmp_path / "task-x_channels.tsv").write_text(
        "name\ttype\tstatus\na\tEMG\tgood\nb\tEMG\tbad\nc\tEMG\tn/a\nEMG d\tTRIG\tgood\n"
    )
    events = folder.with_name("sub-01_task-x_events.tsv")
    events.write_text("onset\tduration\tvalue\n0\t0.4\tRest\n0.4\tn/a\tgo\n0.5\t1\tgrip\n1.5\t0\tstop\n")
    (item,) = with_labels(find_recordings(tmp_path), ReadOptions())
    assert item.events == (Event(0.5, 1, "grip", extra={"value": "grip"}),)
    assert item.read().emg().names == ("a", "c")
    assert "notes.docx, sub-01_task-x_eeg.edf" in caplog.text
    assert "marks b as bad" in caplog.text
    stored = read_table(events)
    assert "\tgo\n" in format_events(stored.events, extra_columns=stored.extra_columns, markers=stored.markers)
    events.write_text("onset\tduration\tvalue\n0.4\tn/a\tgo\n")
    with pytest.raises(EmgvisionError, match="No events"):  # markers alone do not say that all is rest
        with_labels([item.path], ReadOptions())


def test_an_export_stands_for_its_source_and_a_closed_format_says_how_to_export(cli, tmp_path):
    for name in ("a.csv", "a.hpf", "b.hpf", "notes.xlsx", "c.shpf"):
        (tmp_path / name).write_bytes(b"\0\1")
    assert [path.name for path in find_recordings(tmp_path)] == ["a.csv", "b.hpf"]
    cli("info", tmp_path / "c.shpf").refuses("export it as CSV")


def test_a_true_dropout_in_coarse_values_is_still_one():
    samples = np.rint(20 * NOISE[:1]) / 100
    samples[:, 500:900] = samples[:, 1200:1500] = 0
    assert "2 dropout(s)" in inspect(Recording.from_array(samples, 1000, ["a"], "mV")).warnings[0]


@pytest.mark.parametrize(
    ("header", "line", "unit"),
    [
        ("# Rate:= 500\n# Labels:= a", "{} ", None),
        ("Rate: 500\na\n-", "{}", None),
        ("units,count,frequency\nmV,9,500\n\na", "{}", "mV"),
    ],
)
def test_a_header_over_one_column(tmp_path, header, line, unit):
    (tmp_path / "a.txt").write_text("\n".join([header, *map(line.format, NOISE[0, :300]), ""]))
    emg = read(tmp_path / "a.txt").emg()
    assert (emg.names, emg.rate_hz, emg.unit, len(emg)) == (("a",), 500, unit, 300)

import json
import pickle
import shutil
import struct
import zipfile

import edfio
import ezc3d
import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import emgvision
from emgvision import EmgvisionError, read
from emgvision.dsp.quality import is_flat, rms
from emgvision.io import blocks, edf, workbook
from emgvision.io.text import NumberStyle

RATE = 2000
SIGNAL = np.random.default_rng(0).normal(0, 0.1, (2, 2 * RATE)).round(5)
TIMES = np.arange(2 * RATE) / RATE


def rows(*series, delimiter=","):
    return "".join(delimiter.join(f"{value:.5f}" for value in row) + "\n" for row in zip(*series, strict=True))


def text(content):
    return lambda path: path.write_text(content, encoding="utf-8")


def write_edf(path, kind=edfio.Edf, signal=edfio.EdfSignal, **more):
    kind([signal(row, RATE, label=f"EMG {i}", physical_dimension="mV") for i, row in enumerate(SIGNAL)], **more).write(
        path
    )


def write_c3d(path):
    c3d = ezc3d.c3d()
    c3d["parameters"]["POINT"]["RATE"]["value"], c3d["parameters"]["POINT"]["LABELS"]["value"] = [100], ["marker"]
    c3d["data"]["points"] = np.ones((4, 1, 200))
    analog = c3d["parameters"]["ANALOG"]
    analog["RATE"]["value"], analog["LABELS"]["value"] = [RATE], ["EMG1", "EMG2"]
    c3d.add_parameter("ANALOG", "UNITS", ["mV", "mV"])
    c3d["data"]["analogs"] = SIGNAL[None]
    c3d.write(str(path.with_suffix(".c3d")))
    path.with_suffix(".c3d").replace(path)


def write_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["emg"], file["fs"], file["unit"] = SIGNAL, [[RATE]], np.array([[ord("m")], [ord("V")]], "u2")
        file["unit"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_hpf(path, signal=SIGNAL, per_chunk=1500):
    def chunk(kind, content):
        return struct.pack("<qq", kind, 16 + len(content)) + content

    stated = f"<Unit>mV</Unit><DataType>Float</DataType><PerChannelSampleRate>{RATE}</PerChannelSampleRate>"
    xml = "".join(f"<Channel><Name>EMG {i}</Name>{stated}</Channel>" for i in range(len(signal)))
    chunks = [chunk(0x2000, struct.pack("<ii", 0, len(signal)) + f"<Channels>{xml}</Channels>".encode())]
    for start in range(0, signal.shape[1], per_chunk):
        part = signal[:, start : start + per_chunk].astype("<f4")
        spans = [(32 + 8 * len(part) + index * row.nbytes, row.nbytes) for index, row in enumerate(part)]
        chunks.append(
            chunk(0x3000, struct.pack("<iqi", 0, start, len(part)) + np.int32(spans).tobytes() + part.tobytes())
        )
    body = b"".join(chunks)
    path.write_bytes(chunk(0x1000, b"datx" + struct.pack("<qq", 1, 36 + len(body))) + body + chunk(0x6000, b""))


def write_xdf(path):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    channels = "".join(f"<channel><label>{name}</label><unit>millivolts</unit></channel>" for name in "ab")
    info = (
        f"<info><name>arm</name><type>EMG</type><channel_count>2</channel_count><nominal_srate>{RATE}</nominal_srate>"
        f"<channel_format>float32</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    stamps = 500 + TIMES + np.random.default_rng(0).normal(0, 1e-3, len(TIMES))
    samples = b"".join(struct.pack("<Bd2f", 8, time, *row) for time, row in zip(stamps, SIGNAL.T, strict=True))
    chunks = chunk(1, b"<info><version>1.0</version></info>"), chunk(2, b"\1\0\0\0" + info.encode())
    path.write_bytes(b"XDF:" + b"".join(chunks) + chunk(3, struct.pack("<IBI", 1, 4, len(TIMES)) + samples))


def write_workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes come first"])
    sheet = book.create_sheet("trial")
    for row in [("time (s)", "a (mV)", "b (mV)"), *np.vstack([TIMES, SIGNAL]).T.tolist()]:
        sheet.append(row)
    with path.open("wb") as file:
        book.save(file)


def write_wfdb(path):
    path.write_bytes(np.rint(SIGNAL.T * 50_000).astype("<i2").tobytes())
    shutil.copy(path, path.with_name("samples.dat"))
    path.with_suffix(".hea").write_text(
        f"r 2 {RATE} 4000\n" + "".join(f"samples.dat 16 50000/mV 16 0 0 0 0 {n}\n" for n in "ab")
    )


def saved(save, *values, **named):
    def write(path):
        with path.open("wb") as file:
            save(file, *values, **named)

    return write


DISCOVER = "Application:, Trigno Discover (2.1)\nDate/Time:, 1/1/2020\nCollection Length (seconds):, 2\n"
MARKED = rows(TIMES, SIGNAL[0], TIMES, SIGNAL[1], delimiter=", ").replace("\n", ", , General, E1, 0.5\n", 1)
FORMATS = {
    "plain": text("time (s),a (mV),b (mV)\n" + rows(TIMES, *SIGNAL)),
    "plain in ms, with a row of units": text("Time\ta\tb\nms\tmV\tmV\n" + rows(1000 * TIMES, *SIGNAL, delimiter="\t")),
    "plain with spaces": text("t a_mV b_mV\n" + rows(TIMES, *SIGNAL, delimiter="  ")),
    "plain with rounded times": text("time,a_mV,b_mV\n" + rows(TIMES.round(3), *SIGNAL)),
    "discover 1.4": text(
        DISCOVER
        + "a (1), b (2)\nsensor mode: 40, sensor mode: 40\nEMG 1 (2000Hz), EMG 1 (2000Hz), \n"
        + rows(*SIGNAL, delimiter=", ")
    ),
    "discover with times and markers": text(
        DISCOVER + "a (1), , b (2)\nsensor mode: 40, , sensor mode: 40\n"
        "EMG 1 Time Series (s), EMG 1 (mV), EMG 1 Time Series (s), EMG 1 (mV)\n, 2000 Hz, , 2000 Hz\n"
        ", 0.0005 s, , 0.0005 s, , Type, Name, Time (s)\n" + MARKED
    ),
    "discover with a linked device": text(
        DISCOVER + "a (1), b (2), watch (3)\nsensor mode: 40, sensor mode: 40, sensor mode: 0\n"
        "EMG 1 (mV), EMG 1 (mV), Heart (bpm)\n2000 Hz, 2000 Hz, -1 Hz\n" + rows(*SIGNAL, TIMES, delimiter=", ")
    ),
    "emgworks": text(
        'X[s],"a: EMG 1 [mV]",X[s],"b: EMG 2 [mV]"\n' + rows(TIMES, SIGNAL[0], TIMES, SIGNAL[1]) + "0,0,0,0\n"
    ),
    "vicon, with a block after": text(
        "Devices\n2000\n,,Delsys EMG\nFrame,Sub Frame,biceps,EMG2\n,,mV,mV\n"
        + rows(TIMES, TIMES, *SIGNAL)
        + "\nTrajectories\n100\n,,x\n1,0,5\n"
    ),
    "biopac text": text(
        "trial.acq\n0.5 msec/sample\n2 channels\nEMG, left\nmV\nEMG, right\nmV\nsec,CH1,CH2,\n,4000,4000,\n"
        + rows(TIMES, *SIGNAL)
    ),
    "biopac mat": saved(
        savemat, {"data": SIGNAL.T, "labels": ["EMG a", "EMG b"], "units": ["mV", "mV"], "isi": 0.5, "isi_units": "ms"}
    ),
    "mat struct": saved(savemat, {"trial": {"emg": SIGNAL.T, "Fs": RATE, "unit": "mV"}}),
    "mat 7.3": write_v73,
    "npz": saved(np.savez, emg=SIGNAL, time=TIMES, unit="mV"),
    "edf": write_edf,
    "bdf": lambda path: write_edf(path, edfio.Bdf, edfio.BdfSignal),
    "c3d": write_c3d,
    "hpf": write_hpf,
    "xdf": write_xdf,
    "xlsx": write_workbook,
    "lines above the table": text("Trial: 3\nSampling rate (kHz): 2\nUnits = mV\nChannels: a, b\n" + rows(*SIGNAL)),
    "clock times past midnight": text(
        "Time,a (mV),b (mV)\n"
        + "".join(
            f"{'23:59:59' if t < 1 else '00:00:00'}{f'{t % 1:.4f}'[1:]},{a},{b}\n"
            for t, a, b in zip(TIMES, *SIGNAL, strict=True)
        )
    ),
    "unix microseconds": text("timestamp,a (mV),b (mV)\n" + rows(1.6e15 + 1e6 * TIMES, *SIGNAL)),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "séance 1.dat"  # no format's suffix: the content has to tell


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_recording(name, path):
    FORMATS[name](path)
    emg = read(path).emg()
    assert (emg.unit, len(set(emg.names))) == ("mV", 2)
    assert emg.rate_hz == pytest.approx(RATE, rel=1e-4)
    np.testing.assert_allclose(emg.read(), SIGNAL, atol=2e-5)


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "vicon, with a block after"])
def test_a_file_that_is_cut_short_is_refused(name, path):
    FORMATS[name](path)
    content = path.read_bytes()
    path.write_bytes(
        content[: content.index(b"\n", len(content) // 2) + 4] if content.isascii() else content[: len(content) // 2]
    )
    with pytest.raises(EmgvisionError, match=r"séance 1.*cut short"):
        read(path)


def test_vendors_files_read_as_expected(real):
    for name, expected in json.loads((real / "formats/expected.json").read_text())["files"].items():
        alive = [c for c in read(real / "formats" / name).of_kind("emg") if not is_flat(c.samples[:])]
        assert [(c.unit, len(c.samples)) for c in alive] == [(e["unit"], e["samples"]) for e in expected], name
        assert [c.rate_hz for c in alive] == pytest.approx([e["rate_hz"] for e in expected], abs=1e-3), name
        assert [rms(c.samples[:]) for c in alive] == pytest.approx([e["rms"] for e in expected], rel=1e-4), name


def test_wfdb_reads_and_is_refused_when_cut(path):
    write_wfdb(path)
    np.testing.assert_allclose(read(path).emg().read(), SIGNAL, atol=2e-5)
    path.with_name("samples.dat").write_bytes(path.read_bytes()[:5000])
    with pytest.raises(EmgvisionError, match=r"séance 1.*cut short"):
        read(path.with_suffix(".hea"))


@given(st.integers(1, 5), st.integers(20, 400), st.integers(1, 500))
def test_hpf_joins_chunks_of_any_size(tmp_path_factory, channels, length, per_chunk):
    signal = np.random.default_rng(length).normal(size=(channels, length))
    write_hpf(path := tmp_path_factory.getbasetemp() / "any.hpf", signal, per_chunk)
    np.testing.assert_array_equal(read(path).emg().read(), signal.astype(np.float32))


@pytest.mark.parametrize("name", ["hpf", "c3d", "xdf", "lines above the table", "clock times past midnight"])
@given(st.lists(st.tuples(st.integers(0, 1500), st.binary(min_size=1, max_size=4)), min_size=1, max_size=4))
def test_a_damaged_header_is_read_or_refused_and_never_crashes(tmp_path_factory, name, damage):
    sound, path = (tmp_path_factory.getbasetemp() / f"{name}-{state}" for state in ("sound", "damaged"))
    if not sound.exists():
        FORMATS[name](sound)
    content = bytearray(sound.read_bytes())
    for at, new in damage:
        content[at : at + len(new)] = new
    path.write_bytes(content)
    try:
        assert len(read(path).of_kind("emg")[0].samples) <= 10 * len(TIMES)
    except EmgvisionError as error:
        assert path.name in str(error)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(path, monkeypatch):
    write_workbook(path)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(EmgvisionError, match="limit for a workbook"):
        read(path)


def test_a_cut_acq_file_is_refused(real, path):
    path.write_bytes((real / "formats/biopac.acq").read_bytes()[:60_000])
    with pytest.raises(EmgvisionError, match="cut short"):
        read(path)


SAVED_AS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 with no mark": lambda t: t.encode("utf-16-le"),
    "windows-1252 and CRLF": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "CR": lambda t: t.replace("\n", "\r").encode(),
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda t: t.replace(",", "\t").encode(),
    "a title and empty rows": lambda t: ("Trial of 3 May,,\n\n" + t.replace("\n", "\n,,\n", 4) + "\n,,\n").encode(),
    "no last line end": lambda t: t.rstrip().encode(),
    "upper case": lambda t: t.upper().encode(),
}


@pytest.mark.parametrize("saving", SAVED_AS)
@pytest.mark.parametrize(
    "name", ["plain", "discover 1.4", "discover with times and markers", "emgworks", "vicon, with a block after"]
)
def test_text_reads_the_same_however_it_was_saved(name, saving, path):
    FORMATS[name](path)
    clean = read(path).emg()
    path.write_bytes(SAVED_AS[saving](path.read_text()))
    emg = read(path).emg()
    assert ([n.lower() for n in emg.names], emg.unit, emg.rate_hz) == (
        [n.lower() for n in clean.names],
        "mV",
        clean.rate_hz,
    )
    np.testing.assert_array_equal(emg.read(), clean.read())


def changed(line, new):
    lines = ("time,a,b\n" + rows(TIMES, *SIGNAL)).splitlines()
    lines[line - 1] = new
    return "\n".join(lines).encode() + b"\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (changed(3000, "1.499,oops,0.1"), 'line 3000, has "oops"'),
        (changed(3000, "#DIV/0!,0.1,0.1"), 'line 3000, has "#DIV/0!"'),
        (changed(2, "0.0,oops,0.1"), 'line 2, has "oops"'),
        (b"# a title\n0,oops,32651,32546\n" + b"1,0,32767,32670\n" * 50, 'line 2, has "oops"'),
        (changed(900, "0.1,0.1,0.1"), "line 900, has a time that runs backwards"),
        (changed(900, "0.449,0.1,0.1,7"), "line 900, has 4 cells"),
        (changed(3000, "1" * 300_000), "line 3000, is over the limit"),
        (("time,ACC X,ACC Y\n" + rows(TIMES, *SIGNAL)).encode(), "has no EMG"),
        (("a,b\n" + rows(*SIGNAL)).encode(), "--rate"),
        (("time,a\n" + rows(1000 * TIMES, SIGNAL[0])).encode(), "time (ms)"),
        (b"a;b\n" + b"1,234;2,345\n" * 50, "thousands or decimals"),
        (b"Dear colleague,\nthe data are attached.\n", "not a recording"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r" * 9, "not text"),
        (b"onset\tduration\ttrial_type\n1.0\t2.0\tgrip\n", "table of events"),
        (rows(*np.ones((1100, 3))).encode(), "limit of 1024"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_file_and_the_cause(content, message, path):
    path.write_bytes(content)
    with pytest.raises(EmgvisionError) as caught:
        read(path)
    assert str(path) in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_blocks_join_and_count_their_lines(path, monkeypatch, end):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(blocks, "MAX_LINE_CHARS", 200)
    FORMATS["plain"](path)
    path.write_bytes(end.join(path.read_bytes().splitlines()))
    np.testing.assert_allclose(read(path).emg().read(), SIGNAL, atol=1e-6)
    for row, fault in [("0.1,0.1,0.1", "has a time that runs back"), ("1.5,x,0", 'has "x"'), ("1" * 500, "is over")]:
        path.write_bytes(changed(3000, row).replace(b"\n", b"\n\n", 5).replace(b"\n", end))
        with pytest.raises(EmgvisionError, match=f"line 3005, {fault}"):
            read(path)


@given(st.lists(st.lists(st.none() | st.floats(-1e6, 1e6), max_size=3), min_size=1), st.booleans(), st.booleans())
def test_even_and_ragged_rows_parse_as_python_parses_them(table, even, comma):
    padded = [[*row, None, None, None][:3] for row in table]
    lines = ["; ".join("" if v is None else repr(v) for v in row) + "\r\n" for row in (padded if even else table)]
    parser = blocks.Parser(";", NumberStyle("," if comma else "."), {0: "float64", 2: "float32"}, 3, strict=True)
    found = parser.parse(blocks.Block("".join(lines).replace(".", parser.style.decimal).encode()))
    assert list(found) == [0, 2]
    np.testing.assert_allclose([found[0], found[2]], np.array(padded, float).T[[0, 2]], rtol=1e-6, atol=1e-30)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(path):
    sprung = path.with_name("sprung")
    payload = np.array([Trap(sprung)], object)
    for write in (
        saved(np.save, payload),
        saved(np.savez, emg=payload),
        lambda p: p.write_bytes(pickle.dumps(payload)),
    ):
        write(path)
        with pytest.raises(EmgvisionError):
            read(path, rate_hz=RATE)
    assert not sprung.exists()


def test_a_spreadsheet_is_told_apart_from_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(EmgvisionError, match="Save the table as CSV"):
        read(path)


def test_options_supply_what_the_file_does_not_say(path):
    saved(np.save, SIGNAL.T)(path)
    emg = read(path, rate_hz=1000, unit="µV", channel_map={"Channel 2": "EMG triceps"}).emg()
    assert (emg.names, emg.rate_hz, emg.unit) == (("channel 1", "EMG triceps"), 1000, "uV")
    write_edf(path)
    assert read(path, rate_hz=1000, unit="V").emg().unit == "mV"


@pytest.mark.parametrize("name", ["plain", "emgworks"])
def test_an_added_column_of_words_is_passed_over(name, path):
    FORMATS[name](path)
    path.write_text(path.read_text().replace("\n", ",checked\n"))
    np.testing.assert_allclose(read(path).emg().read(), SIGNAL, atol=1e-6)


def test_repeated_names_take_their_sensors(path):
    FORMATS["discover 1.4"](path)
    assert read(path).emg().names == ("a: EMG 1", "b: EMG 1")


def test_missing_rows_become_missing_samples_and_time_stays_true(path):
    kept = (TIMES < 0.5) | (TIMES >= 0.6)
    path.write_text("time,a,b\n" + rows(TIMES[kept], *SIGNAL[:, kept]))
    np.testing.assert_allclose(read(path).emg().read(), np.where(kept, SIGNAL, np.nan), atol=1e-6)
    path.write_text("a,b\n" + rows(*np.where(kept, SIGNAL, np.nan)).replace("nan", ""))
    np.testing.assert_allclose(read(path, rate_hz=RATE).emg().read(), np.where(kept, SIGNAL, np.nan), atol=1e-6)


def test_angles_and_smooth_columns_are_not_emg(path):
    path.write_text(
        "time,biceps,elbow angle,knee,label\n" + rows(TIMES, SIGNAL[0], SIGNAL[1], np.sin(TIMES), TIMES > 1)
    )
    recording = read(path, channel_map={"elbow angle": "EMG sneaky"})
    assert [channel.kind for channel in recording.channels] == ["emg", "angle", "other", "other"]
    with pytest.raises(EmgvisionError, match="no EMG channel"):
        recording.emg(["EMG sneaky"])


def test_mixed_rates_come_to_one_clock_and_keep_their_dropouts():
    from emgvision.recording import Channel

    slow, fast = (np.sin(2 * np.pi * 80 * np.arange(round(2 * rate)) / rate + 1) for rate in (17 / 0.0135, 29 / 0.0135))
    slow[1700:1870] = 0
    channels = (Channel("a", "emg", 17 / 0.0135, "V", slow), Channel("b", "emg", 29 / 0.0135, "mV", 1000 * fast))
    samples = emgvision.Recording("mixed", channels).emg().read()
    np.testing.assert_allclose(samples[0, 100:2800], samples[1, 100:2800], atol=0.02)
    assert not samples[0, 2920:3180].any()


def test_a_long_edf_is_read_in_slices(path, monkeypatch):
    write_edf(path, annotations=[edfio.EdfAnnotation(0.5, 1.0, "Pronation"), edfio.EdfAnnotation(0.1, None, "note")])
    monkeypatch.setattr(edf, "EAGER_BYTES", 0)
    recording = read(path)
    np.testing.assert_allclose(np.hstack(list(recording.emg().pieces(777))), SIGNAL, atol=2e-5)
    assert recording.annotations == (emgvision.Event(0.5, 1.0, "pronation"),)

import json
import pickle
import zipfile

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgvision
from emgvision import EmgvisionError, read
from emgvision.dsp.quality import is_flat, rms
from emgvision.io.formats import edf, workbook
from tests.io.files import (
    FORMATS,
    RATE,
    SIGNAL,
    TIMES,
    saved,
    write_edf,
    write_hpf,
    write_wfdb,
    write_workbook,
)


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


@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.parametrize("kept_bytes", [0, edf.KEPT_BYTES])
def test_slices_of_a_long_edf_are_edfios_wherever_its_annotations_lie(tmp_path, monkeypatch, kept_bytes):
    rng, path = np.random.default_rng(0), tmp_path / "long.edf"
    signals = [edfio.EdfSignal(rng.normal(size=5 * hz), hz, label=f"EMG {hz}") for hz in (1000, 250, 600)]
    stored = edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, 1, "grip")])
    stored._signals = (stored._signals[0], stored._signals[-1], *stored._signals[1:-1])  # no public way to move it
    stored.write(path)
    monkeypatch.setattr(edf, "EAGER_BYTES", 0)
    monkeypatch.setattr(edf, "KEPT_BYTES", kept_bytes)
    channels = read(path).channels
    for span in (slice(None), slice(249, 251), slice(7, 1200, 9), slice(1000, 9999), slice(5, 5)):
        for channel, signal in zip(channels, edfio.read_edf(path).signals, strict=True):
            np.testing.assert_allclose(channel.samples[span], signal.data[span], atol=1e-4)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(EmgvisionError, match="shorter since it was opened"):
        channels[0].samples[:]


def test_a_long_edf_is_read_in_slices(path, monkeypatch):
    write_edf(path, annotations=[edfio.EdfAnnotation(0.5, 1.0, "Pronation"), edfio.EdfAnnotation(0.1, None, "note")])
    monkeypatch.setattr(edf, "EAGER_BYTES", 0)
    recording = read(path)
    np.testing.assert_allclose(np.hstack(list(recording.emg().pieces(777))), SIGNAL, atol=2e-5)
    assert recording.annotations == (emgvision.Event(0.5, 1.0, "pronation"),)

"""Clocks that stall or pause, and signals that are stored in odd shapes."""

import json
import unicodedata

import edfio
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from emgvision import EmgvisionError, Recording, read, read_events
from emgvision.dsp.quality import inspect
from emgvision.io import bids
from emgvision.io.tables.clock import settle_clock
from emgvision.model.files import card_json, read_card
from emgvision.model.model import open_model

NOISE = np.random.default_rng(0).normal(0, 30, (8, 3000)).round(2)
ROWS = np.arange(3000)


def table(path, header, *columns):
    np.savetxt(path, np.transpose(columns), "%.6f", ",", header=header, comments="")
    return path


@given(st.integers(300, 900), st.integers(150, 600), st.sampled_from([0, 100, 1000]), st.integers(1, 10))
def test_only_the_part_of_a_pause_that_is_never_made_up_is_a_gap(row, waiting, lost, packet):
    slots = ROWS + lost * (row <= ROWS)
    stamps_s = (slots // packet + 1) * packet / 200
    stamps_s[row : row + waiting] = stamps_s[row + waiting - 1]
    clock = settle_clock(stamps_s, 200, str)
    assert len(clock.place(NOISE[0])) == 3000 + lost


@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_brainflow_takes_its_rate_from_its_clock(tmp_path, rate_hz):
    stamps = 1.7e9 + ROWS // 25 * 25 / rate_hz + ROWS % 25 * 1e-5
    path = table(tmp_path / "a.csv", "", ROWS % 256, *NOISE, *np.zeros((13, 3000)), stamps, 0 * ROWS)
    assert (read(path).emg().rate_hz, len(read(path).emg().names)) == (rate_hz, 8)


def test_brainflow_with_an_uneven_clock_asks_for_its_rate(tmp_path):
    stamps = 1.7e9 + (ROWS / 700) ** 1.5
    path = table(tmp_path / "a.csv", "", ROWS % 256, *NOISE, *np.zeros((13, 3000)), stamps, 0 * ROWS)
    with pytest.raises(EmgvisionError, match="--rate"):
        read(path)


def test_a_curve_that_only_begins_like_a_clock_is_not_lost_in_silence(tmp_path):
    with pytest.raises(EmgvisionError, match="runs backwards"):
        read(table(tmp_path / "a.csv", "a,b", NOISE[0], 40 * np.sin(ROWS / 500)), rate_hz=1000)


def test_an_infinite_time_loses_no_row(tmp_path, caplog):
    path = table(tmp_path / "a.csv", "time (s),EMG 1", np.where(ROWS, ROWS / 1000, np.inf), NOISE[0])
    np.testing.assert_allclose(read(path).emg().read()[0], NOISE[0], atol=1e-4)
    assert "line 2, has an infinite time" in caplog.text


@pytest.mark.parametrize("scale", [1, 1e3, 1e9])
def test_a_date_is_no_emg_whatever_its_name(tmp_path, scale):
    path = table(tmp_path / "a.csv", "a,b,arrived", *NOISE[:2], (1.7e9 + ROWS[::-1] % 7) * scale)
    assert read(path, rate_hz=1000).emg().names == ("a", "b")


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("", '"({0}, {1})",7', ("channel 1", "channel 2")),
        ("emg;label\n", "[{0} {1}];rest", ("emg 1", "emg 2")),
        ("", "[{0}, {1}]", ("channel 1", "channel 2")),
    ],
)
def test_channels_in_one_cell_get_a_column_each(tmp_path, header, row, names):
    (path := tmp_path / "a.csv").write_text(header + "".join(row.format(*two) + "\n" for two in NOISE[:2].T) + "\n\n")
    emg = read(path, rate_hz=200).emg()
    assert emg.names == names
    np.testing.assert_allclose(emg.read(), NOISE[:2], atol=1e-4)


def test_trials_are_joined_end_to_end(tmp_path):
    trials = NOISE[:2].reshape(2, 6, 500)
    np.save(tmp_path / "a.npy", trials.transpose(1, 0, 2))
    np.save(tmp_path / "b.npy", trials.transpose(1, 2, 0))
    scipy.io.savemat(tmp_path / "c.mat", {"cyl_ch1": trials[0], "cyl_ch2": trials[1], "tip_ch1": trials[0] * 2})
    for name, matrix in (("a.npy", None), ("b.npy", None), ("c.mat", "cyl")):
        np.testing.assert_allclose(read(tmp_path / name, rate_hz=500, matrix=matrix).emg().read(), NOISE[:2], atol=1e-4)


def test_mnes_own_marks_are_no_motions(tmp_path, caplog):
    texts = [(1, 2, "grip@@a"), (1, 2, "grip@@b"), (4, 1, "BAD_muscle"), (5, 0, "EDGE boundary"), (6, 1, "badminton")]
    signal, notes = edfio.EdfSignal(NOISE[0], 300, label="EMG"), [edfio.EdfAnnotation(*text) for text in texts]
    edfio.Edf([signal], annotations=notes).write(tmp_path / "a.edf")
    assert [event.motion for event in read(tmp_path / "a.edf").annotations] == ["grip", "badminton"]
    assert "1 stretch(es) as bad" in caplog.text


def test_zeros_are_rest_in_scaled_counts_and_a_dropout_in_a_fine_signal():
    counts = np.repeat(np.rint(NOISE[0, :300] / 30), 10) * 1e-5
    dropped = np.where(ROWS % 300 < 20, 0, NOISE[0] * 1e-5)
    for samples, has_dropouts in ((counts, False), (dropped, True)):
        warnings = inspect(Recording.from_array(samples[None], 500, ["a"], "V")).warnings
        assert any("dropout" in warning for warning in warnings) == has_dropouts


def test_a_row_with_a_blank_time_is_no_event(tmp_path, caplog):
    (path := tmp_path / "a_events.tsv").write_text("onset\tduration\ttrial_type\n\t1\ta\n2\t\tb\n3\t1\tc\n")
    assert [event.motion for event in read_events(path)] == ["c"]
    assert "2 row(s) with no duration" in caplog.text


def test_a_model_with_decomposed_accents_still_knows_its_motion():
    text, motion = json.dumps(card_json(card := open_model("simulated").card)), unicodedata.normalize("NFD", "flexión")
    assert read_card(text.replace(card.classes[0], motion), "it").classes[0] == "flexi\u00f3n"


def test_our_channel_types_are_those_of_bids_emg(tmp_path):
    path = table(tmp_path / "a_emg.csv", "time,a,b", ROWS / 1000, NOISE[0], 40 * np.sin(ROWS / 500))
    bids.write_channels(path, [("a", "emg", "uV", "a"), ("b", "angle", "deg", "b")])
    assert [line.split("\t")[1] for line in bids.channels_path(path).read_text().splitlines()[1:]] == ["EMG", "MISC"]
    assert [channel.kind for channel in read(path).channels] == ["emg", "angle"]

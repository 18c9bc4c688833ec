from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision import Detector, EmgvisionError, Event, Recording, read
from emgvision.data.folders import events_path
from emgvision.data.simulator import Body, simulate_recording
from emgvision.dsp.levels import usual_rms
from emgvision.imaging.gains import measured
from emgvision.imaging.geometry import boxes_to_events, events_to_boxes
from emgvision.imaging.settings import Encoding
from emgvision.imaging.stack import Stack
from emgvision.imaging.trace import Gains, TraceBuilder, columns_at, painter_for, trace_of
from emgvision.io.events_table import read_events
from emgvision.model.model import open_model

ENCODING = replace(Encoding.plan("stack", ["a", "b"], "mV", 2000.0), range_db=(-20.0, 20.0))
NOISE = np.random.default_rng(0).normal(size=(2, 14_000)) * np.repeat([0.2, 3, 0.2, 1], 3500)
GAINS = Gains.neutral(ENCODING)


def image_of(recording, encoding=ENCODING, shrink=1):
    painter = painter_for(encoding)
    return painter.draw(
        columns_at(trace_of(recording, painter.encoding, GAINS).values, np.array([0]), painter), shrink
    )[0].astype(int)


@given(st.lists(st.integers(-12, 34), min_size=1, max_size=2), st.integers(1, 30))
def test_a_windows_columns_are_a_copy_of_every_fourth_tick_and_blank_outside_the_trace(starts, width_px):
    values = np.arange(30.0)
    columns = columns_at(values, np.array(starts), Stack(ENCODING), width_px)
    ticks = [range(start + 3, start + width_px, 4) for start in starts]
    np.testing.assert_array_equal(columns, [[tick if 0 <= tick < 30 else np.nan for tick in row] for row in ticks])
    assert not np.shares_memory(columns, values)


def test_a_column_shows_each_muscles_share_and_bands():
    columns = np.ones((1, 112, 2, 3), np.float32) * np.array([[1.5**2], [0.5**2]], np.float32)
    image = Stack(ENCODING).draw(columns)[0]
    # The fused level is 0.5 * 1.5 + 0.5 * 0.5 = 1, or 0 dB: half of the 396 px, of which three quarters are muscle a.
    colours, counts = np.unique(image[:396, 200], axis=0, return_counts=True)
    assert dict(zip(map(bytes, colours), counts, strict=True)) == {
        b"\0\0\0": 198,
        bytes.fromhex("e6463c"): 149,
        bytes.fromhex("3caaf0"): 49,
    }
    # (20 log 1.5 + 36) / 56 * 255 = 180, and (20 log 0.5 + 36) / 56 * 255 = 137.
    assert (image[400:424] == 180).all()
    assert (image[424:] == 137).all()


@pytest.mark.parametrize("name", ["stack", "waveform"])
def test_an_image_drawn_small_is_the_full_one_pooled(name):
    recording, encoding = Recording.from_array(NOISE, 2000, "ab", "mV"), replace(ENCODING, name=name)
    full = image_of(recording, encoding)
    assert full.shape == (448, 448, 3)
    assert full.std() > 20
    np.testing.assert_allclose(
        image_of(recording, encoding, 4), full.reshape(112, 4, 112, 4, 3).mean(axis=(1, 3)), atol=1
    )


@given(
    st.sets(st.integers(1, 2999), max_size=10),
    st.sampled_from(["stack", "waveform"]),
    st.sampled_from([2000, 29 / 0.0135]),
)
def test_chunks_of_any_size_give_the_same_trace(cuts, name, rate_hz):
    painter = painter_for(replace(ENCODING, name=name))
    whole = TraceBuilder(painter.encoding, rate_hz, GAINS.values, False).push(NOISE[:, :3000]).values
    tracer = TraceBuilder(painter.encoding, rate_hz, GAINS.values, False)
    parts = [tracer.push(NOISE[:, start:stop]).values for start, stop in pairwise([0, *sorted(cuts), 3000])]
    np.testing.assert_allclose(np.concatenate(parts), whole, rtol=1e-6)


def test_channels_match_by_name_and_units_convert():
    plain = image_of(Recording.from_array(NOISE, 2000, "ab", "mV"))
    assert np.abs(image_of(Recording.from_array(1000 * NOISE[::-1], 2000, [" B", "A"], "uV")) - plain).mean() < 0.01


@pytest.mark.parametrize(
    ("rate_hz", "unit", "message"),
    [(2000, "count", "cannot be converted"), (2000, None, "--unit"), (500, "mV", "too slowly")],
)
def test_what_cannot_be_converted_is_refused(rate_hz, unit, message):
    with pytest.raises(EmgvisionError, match=message):
        image_of(Recording.from_array(NOISE, rate_hz, "ab", unit))


@given(
    start=st.integers(0, 10**6), left=st.floats(0, 400), width=st.floats(4.1, 47), angle=st.none() | st.floats(0, 180)
)
def test_an_event_survives_the_round_trip_through_a_box(start, left, width, angle):
    event = Event((start + left) * ENCODING.tick_s, width * ENCODING.tick_s, "y", angle)
    boxes = events_to_boxes([event], "xy", start, np.ones((112, 2, 3), np.float32), Stack(ENCODING))
    (back,) = boxes_to_events(boxes, "xy", start, ENCODING.tick_s)
    assert (back.onset_s, back.duration_s, back.motion, back.angle_deg) == pytest.approx(
        (event.onset_s, event.duration_s, "y", angle), abs=1e-4
    )
    assert boxes.xyxy[0, [1, 3]] == pytest.approx([198, 396])


def test_a_box_is_cut_at_the_edge_and_then_counts_as_ongoing():
    events = [Event(5, 9, "x"), Event(20, 1, "x")]
    boxes = events_to_boxes(events, "x", 0, np.ones((112, 2, 3), np.float32), Stack(ENCODING))
    assert (boxes.xyxy[:, 2].tolist(), boxes.ongoing.tolist()) == ([448], [1])


def test_gains_undo_an_amplifiers_gain():
    plain, louder = (
        measured([Recording.from_array(x, 2000, "ab", "mV")], ENCODING)[0] for x in (NOISE, NOISE * [[4], [1]])
    )
    np.testing.assert_allclose(louder.values, plain.values / [[4], [1]], rtol=1e-4)


def test_calibration_on_rest_or_a_flat_channel_is_refused(trial):
    rng, detector = np.random.default_rng(1), Detector("simulated")
    with pytest.raises(EmgvisionError, match="no clear contractions"):
        detector.calibrate(simulate_recording(Body.draw(rng), [], rng)[0])
    emg = read(trial).emg()
    samples = emg.read()
    samples[2] = 0.01
    with pytest.raises(EmgvisionError, match='"EMG triceps" is flat'):
        detector.calibrate(Recording.from_array(samples, 2000, emg.names, "mV"))


def test_clear_bursts_that_are_no_motion_are_no_calibration_but_faint_motions_are(trial):
    rng, detector, emg = np.random.default_rng(1), Detector("simulated"), read(trial).emg()
    card = open_model("simulated").card
    fidgets = rng.normal(size=(16, 60_000)) * 0.2 * usual_rms(card.usual_fit.gains.values)[:, None]
    fidgets[np.argmin(card.encoding.weights)] *= np.tile(np.repeat([1, 5], 6000), 5)
    with pytest.raises(EmgvisionError, match="no clear contractions"):
        detector.calibrate(Recording.from_array(fidgets, 2000, emg.names, "mV"))
    faint = Recording.from_array(emg.read() / 5, 2000, emg.names, "mV")
    detector.calibrate(faint)
    assert len(detector.detect(faint)) == len(read_events(events_path(trial)))


def test_a_shift_of_posture_is_no_calibration_but_a_weak_amplifier_is():
    usual = measured([Recording.from_array(NOISE, 2000, "ab", "mV")], ENCODING)[0]
    posture = np.random.default_rng(0).normal(size=(2, 14_000)) * np.repeat([0.2, 0.45, 0.2, 0.45], 3500)
    with pytest.raises(EmgvisionError, match="no clear contractions"):
        measured([Recording.from_array(posture, 2000, "ab", "mV")], ENCODING, usual)[0]
    weak = measured([Recording.from_array(NOISE / 4, 2000, "ab", "mV")], ENCODING, usual)[0]
    np.testing.assert_allclose(weak.values, 4 * usual.values, rtol=1e-4)

import numpy as np
import pytest

import emgvision
from emgvision import EmgvisionError, read
from tests.io.files import (
    FORMATS,
    SIGNAL,
    TIMES,
    rows,
    saved,
    write_edf,
)


def test_options_supply_what_the_file_does_not_say(path):
    saved(np.save, SIGNAL.T)(path)
    emg = read(path, rate_hz=1000, unit="µV", channel_map={"Channel 2": "EMG triceps"}).emg()
    assert (emg.names, emg.rate_hz, emg.unit) == (("channel 1", "EMG triceps"), 1000, "uV")
    write_edf(path)
    assert read(path, rate_hz=1000, unit="V").emg().unit == "mV"


def test_repeated_names_take_their_sensors(path):
    FORMATS["discover 1.4"](path)
    assert read(path).emg().names == ("a: EMG 1", "b: EMG 1")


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

import os
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from emgvision import EmgvisionError, Recording
from emgvision.io import ReadOptions
from emgvision.live.acquisition import Acquisition
from emgvision.live.sources import make_source
from emgvision.live.sources.base import SourceSettings
from emgvision.live.sources.trigno_stand_in import Quirks, WornStandIn
from emgvision.live.sources.wearer import FRAME, Wearer
from tests.streaming import serving, wait_for


def numbered(*levels):
    """Each channel is noise around its level, so that it can be told from its neighbours."""
    samples = np.array(levels)[:, None] * np.random.default_rng(0).normal(1, 0.01, (len(levels), 2000))
    return Recording.from_array(samples, 2000, [f"EMG {i}" for i in range(len(levels))], "V")


def first_samples(address, **settings):
    """The mean of each channel, with no model anywhere."""
    source = make_source(address, SourceSettings(paced=False, **settings))
    with Acquisition(source, stall_s=30, paced=False) as acquisition:
        acquisition.start()
        while (samples := acquisition.take().samples) is None:
            pass
    return dict(zip(source.names, np.rint(samples.mean(axis=1)).tolist(), strict=True))


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("slots", [(2, 3, 4, 5), (1, 2, 3, 4), (3, 7, 8, 16)])
def test_each_trigno_sensor_is_read_from_its_own_column(base, slots):
    with serving(numbered(*slots), quirks=Quirks(dict.fromkeys(slots, 1), base)) as (_, address):
        assert first_samples(address) == {f"EMG {slot}": slot for slot in slots}


@pytest.mark.slow
def test_columns_that_cannot_be_told_are_refused():
    quirks = Quirks(dict.fromkeys((2, 3, 4, 5), 1), index_base=0)
    with serving(numbered(2, 3, 4, 0), quirks=quirks) as (_, address), pytest.raises(EmgvisionError, match="be told"):
        first_samples(address)


@pytest.mark.parametrize("base", [0, 1])
def test_every_channel_of_a_quattro_and_a_duo_is_read(base):
    with serving(numbered(*range(1, 8)), quirks=Quirks({2: 4, 3: 1, 9: 2}, base)) as (_, address):
        found = first_samples(address)
    assert found == {"EMG 2": 1, "EMG 2.2": 2, "EMG 2.3": 3, "EMG 2.4": 4, "EMG 3": 5, "EMG 9": 6, "EMG 9.2": 7}


def test_it_asks_to_be_master_and_sets_the_byte_order():
    with serving(numbered(1, 2), quirks=Quirks(big_endian=True, has_master=True)) as (_, address):
        assert first_samples(address) == {"EMG 1": 1, "EMG 2": 2}


def test_a_refused_start_gives_its_cause():
    with serving(numbered(1), quirks=Quirks(keeps_master=True)) as (_, address), pytest.raises(EmgvisionError) as error:
        first_samples(address)
    assert "Another program is its master" in str(error.value)
    assert "cannot be reached" not in str(error.value)


class Outlet:
    """An LSL stream of two channels that states 1000 Hz, and sends at `rate_hz`."""

    def __init__(self, pylsl, name, kind="EMG", rate_hz=1000):
        info = pylsl.StreamInfo(f"{name}-{os.getpid()}", kind, 2, 1000, "float32", name)
        info.set_channel_types([kind] * 2)
        info.set_channel_units(["microvolts"] * 2)
        self.address, self.rate_hz, self.is_closed = f"lsl://{info.name()}", rate_hz, False
        self._outlet = pylsl.StreamOutlet(info)
        self._thread = threading.Thread(target=self._send)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self.is_closed = True
        self._thread.join()

    def _send(self):
        owed, woke_at = 0.0, time.perf_counter()
        while not self.is_closed:
            time.sleep(0.01)
            now = time.perf_counter()
            count, owed = divmod(owed + self.rate_hz * (now - woke_at), 1)
            woke_at = now
            if count:
                self._outlet.push_chunk([[1.0, 2.0]] * int(count))


@pytest.mark.slow
def test_lsl_channels_typed_eeg_are_taken_with_a_warning(pylsl, caplog):
    with Outlet(pylsl, "eeg", "EEG") as outlet:
        assert first_samples(outlet.address) == {"EMG 1": 1, "EMG 2": 2}
    assert "taken for muscles" in caplog.text


@pytest.mark.slow
def test_lsl_channels_of_another_type_are_taken_only_by_name(pylsl):
    with Outlet(pylsl, "misc", "Misc") as outlet:
        with pytest.raises(EmgvisionError, match="--channel-map"):
            first_samples(outlet.address)
        assert first_samples(outlet.address, options=ReadOptions(channel_map={"EMG 1": "EMG biceps"}))


@pytest.mark.slow
def test_the_rate_of_an_lsl_stream_is_checked(pylsl):
    with (
        Outlet(pylsl, "slow", rate_hz=700) as outlet,
        Acquisition(make_source(outlet.address, SourceSettings()), stall_s=30) as acquisition,
        pytest.raises(EmgvisionError, match=r"rate of about \d+ Hz, not 1000"),
    ):
        acquisition.start()
        wait_for(lambda: acquisition.take().has_ended)


@pytest.mark.slow
def test_a_silent_lsl_stream_is_connected_again(pylsl):
    with (
        Outlet(pylsl, "silent") as outlet,
        Acquisition(make_source(outlet.address, SourceSettings()), stall_s=0.08, paced=False) as acquisition,
    ):
        acquisition.start()
        wait_for(lambda: acquisition.take().samples is not None)
        outlet.rate_hz = 0
        wait_for(lambda: acquisition.take().fault == "disconnected")
        outlet.rate_hz = 1000
        wait_for(lambda: acquisition.take().fault is None)


@pytest.mark.parametrize("command", ["MASTER", "SENSOR 2 PAIRED?", "SENSOR 3 STARTINDEX?", "START"])
@pytest.mark.parametrize("notice", ["STOPPED", "Version 3.6.0\r\n\r\nSTOPPED"])
@pytest.mark.slow
def test_a_message_that_comes_unasked_is_not_taken_for_a_reply(command, notice):
    with serving(numbered(2, 3, 7), quirks=Quirks({2: 1, 3: 1, 7: 1}, notices={command: notice})) as (_, address):
        assert first_samples(address) == {"EMG 2": 2, "EMG 3": 3, "EMG 7": 7}


@pytest.mark.slow
def test_a_source_that_slows_during_the_rate_check_is_not_given_another_rate():
    with (
        serving(numbered(1, 2)) as (server, address),
        Acquisition(make_source(address, SourceSettings()), stall_s=30) as acquisition,
        pytest.raises(EmgvisionError, match="changed its pace") as error,
    ):
        acquisition.start()
        rows = 0
        while True:
            samples = acquisition.take().samples
            rows += 0 if samples is None else samples.shape[1]
            server.pace = 1 if rows < 4000 else 0.74
    assert "--rate" not in str(error.value)


@pytest.mark.slow
def test_a_computer_that_falls_behind_and_catches_up_gets_no_word_about_the_rate(cli, tmp_path):
    def overload():
        wait_for(lambda: server._started_at)
        for pace, seconds in ((0.8, 1.3), (1.2, 1.3), (1, 0)):
            server.pace = pace
            time.sleep(seconds)

    with serving(numbered(1, 2)) as (server, address):
        (thread := threading.Thread(target=overload)).start()
        result = cli("record", "--source", address, "--no-browser", "--seconds", 4, "--out", tmp_path, "--json")
        thread.join()
    assert result.json["seconds"] == 4


def test_the_stand_ins_new_wearer_keeps_to_the_clock_after_a_program_that_never_said_stop():
    leads = []

    class SlowToCome(Wearer):
        def __init__(self):
            time.sleep(0.1)  # several frames fall due meanwhile
            super().__init__(SourceSettings(paced=False))
            self.came_at, self.made = time.perf_counter(), 0

        def frames(self, frames):
            self.made += frames * FRAME
            leads.append(self.made - (time.perf_counter() - self.came_at) * self.rate_hz)
            return super().frames(frames)

    with serving(SlowToCome, lambda new, port, _: WornStandIn(new, port)) as (_, address), ExitStack() as stack:
        for _ in range(2):
            source, rows = stack.enter_context(closing(make_source(address, SourceSettings()))), 0
            source.connect()
            while rows < 1000:
                rows += source.read().shape[1]
    assert max(leads) <= FRAME

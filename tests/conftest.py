import json
import os
import shutil
import sys
import time
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already use every core

from emgvision import Recording, read
from emgvision.cli import main
from emgvision.data.simulator import simulate_folder
from emgvision.io.formats.numpy_files import write_npz

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]
COSTLY_FIXTURES = ("graph", "small")


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(items):
    """The long tests come first, so that no worker is left alone with one at the end.

    Those that share a costly fixture go to one worker, so that it is made once.
    """
    for item in items:
        if set(COSTLY_FIXTURES) & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
    items.sort(key=lambda item: item.path.parent.name not in ("training", "baselines", "web"))


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refuses(self, *phrases):
        assert self.status != 0, self.out
        for phrase in phrases:
            assert str(phrase) in self.err, self.err


@pytest.fixture
def cli(capfd):
    """Runs a command in this process. An exception that would be a traceback fails the test."""

    def run(*arguments):
        capfd.readouterr()
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
        return Result(status, *capfd.readouterr())

    return run


@pytest.fixture
def takes(monkeypatch):
    """Stops the clock. `takes(owner, name, seconds)` makes each call of that function move it on."""
    clock_s = [1000.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock_s[0])

    def slow_down(owner, name, seconds):
        step = getattr(owner, name)

        def slow_step(*arguments):
            clock_s[0] += seconds
            return step(*arguments)

        monkeypatch.setattr(owner, name, slow_step)

    return slow_down


@pytest.fixture(scope="session")
def pylsl(tmp_path_factory):
    """Lab Streaming Layer, held to loopback."""
    assert "pylsl" not in sys.modules, "liblsl reads its settings once, and would otherwise search the local network"
    settings = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    settings.write_text(
        "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\n"
        "MachineAddresses = {127.0.0.1}\nListenAddress = 127.0.0.1\n"
    )
    os.environ["LSLAPICFG"] = str(settings)
    import pylsl

    return pylsl


@pytest.fixture(scope="session")
def real():
    folder = Path(os.environ.get("EMGVISION_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public recordings are not here; set EMGVISION_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """One simulated person: three recordings in train/ and one in test/. Tests that change it take `data`."""
    folder = tmp_path_factory.mktemp("simulated")
    simulate_folder(folder, people=1, recordings=4, seed=3)
    return folder


@pytest.fixture
def data(simulated, tmp_path):
    return Path(shutil.copytree(simulated, tmp_path / "data"))


@pytest.fixture(scope="session")
def trial(simulated):
    return simulated / "test" / "sub-sim01_run-04_emg.edf"


@pytest.fixture(scope="session")
def model(simulated):
    """The shipped model of simulated signals, calibrated to the simulated person."""
    from emgvision.model.model import open_model

    opened = open_model("simulated")
    opened.calibrate([read(path) for path in sorted(simulated.glob("train/*.edf"))])
    return opened


@pytest.fixture(scope="session")
def short(trial, tmp_path_factory):
    """Five seconds, in volts, as a Trigno sends them."""
    emg, path = read(trial).emg(), tmp_path_factory.mktemp("live") / "short.npz"
    write_npz(path, Recording.from_array(emg.read(0, 10_000) / 1000, 2000, emg.names, "V"))
    return path

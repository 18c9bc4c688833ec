"""Helpers for the tests of devices and of the live loop."""

import contextlib
import json
import random
import sys
import threading
import time
from pathlib import Path

import pytest

from emgvision import EmgvisionError
from emgvision.live.sources.trigno_stand_in import StandIn

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
EXAMPLES = Path(__file__).parents[1] / "docs/examples"
JOINTS = EXAMPLES / "joints.toml"
WITHOUT_THE_EXTRA = """
from importlib.machinery import PathFinder
find, absent = PathFinder.find_spec, ("torch", "onnx", "sklearn", "pycocotools", "albumentations", "filelock")
PathFinder.find_spec = lambda name, *more: None if name in absent else find(name, *more)
from emgvision.cli import main
main()
"""


@contextlib.contextmanager
def serving(recording, kind=StandIn, port=None, quirks=None):
    with contextlib.ExitStack() as stack:
        for _ in range(20):
            with contextlib.suppress(EmgvisionError):
                server = stack.enter_context(kind(recording, port or random.randrange(20_000, 30_000), quirks))
                break
        yield server, f"trigno://127.0.0.1:{server.port}"


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines(keepends=True) if line.endswith("\n")]


def timeless(decisions):
    return [{key: value for key, value in decision.items() if key != "sent_s"} for decision in decisions]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def running(session):
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        yield session
    finally:
        session.request = "quit"
        thread.join()

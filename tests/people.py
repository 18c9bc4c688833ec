"""Simulated recordings of one body, for the tests of calibration and of the controller."""

import numpy as np

from emgvision import Recording
from emgvision.data.public import store
from emgvision.data.simulator import Body, simulate_recording
from emgvision.events import METHOD_MOTIONS
from emgvision.studies.evaluation.events import event_metrics

BODY = Body.draw(np.random.default_rng(5))


def made(motions, seed, body=BODY, change=lambda samples: samples):
    recording, events = simulate_recording(body, motions, np.random.default_rng(seed))
    emg = recording.emg()
    return Recording.from_array(change(emg.read()), 2000, emg.names, "mV"), events


def saved(stem, *arguments, labelled=True, **more):
    """Write what `made` gives, and give the recording's path."""
    path = store(stem, *made(*arguments, **more))
    if not labelled:
        path.with_name(f"{stem.name}_events.tsv").unlink()
    return path


def f1(truth, found):
    return event_metrics([(truth, found)], METHOD_MOTIONS, {})["event_f1"]

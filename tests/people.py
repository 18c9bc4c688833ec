"""Simulated recordings of one body, for the tests of calibration and of the controller."""

import numpy as np
from scipy.signal import resample_poly

from emgvision import Recording
from emgvision.data.public import store
from emgvision.data.simulator import Body, simulate_recording
from emgvision.events import METHOD_MOTIONS
from emgvision.studies.evaluation.events import event_metrics

BODY = Body.draw(np.random.default_rng(5))
SIX = ["EMG biceps", "EMG triceps", "EMG FCR", "EMG ECR", "EMG PT", "EMG supinator"]
FOREARM_SITTING = ("--source", "simulated", "--no-wait", "--motions", "pronation,supination")  # flags of `record`
FOREARM_SITTING += ("--emg", "EMG PT,EMG sup*,EMG ?CR")


def made(motions, seed, body=BODY, change=lambda samples: samples):
    recording, events = simulate_recording(body, motions, np.random.default_rng(seed))
    emg = recording.emg()
    return Recording.from_array(change(emg.read()), 2000, emg.names, "mV"), events


def of_sensors(motions, seed, names=SIX, rate_hz=2000, change=lambda samples: samples, body=BODY):
    recording, events = made(motions, seed, body)
    samples = change(resample_poly(recording.emg(names).read(), round(rate_hz), 2000, axis=1))
    return Recording.from_array(samples, rate_hz, [f"s{row}" for row in range(len(samples))], "mV"), events


def tone_of(recording, events, count):
    """`count` samples in which the motion of these events is held without end, at their usual effort."""
    spans = [
        (round(2000 * (e.onset_s + 0.3 * e.duration_s)), round(2000 * (e.onset_s + 0.7 * e.duration_s))) for e in events
    ]
    parts = [recording.emg().read(*span) for span in spans]
    usual = np.exp(np.mean([np.log(part.std()) for part in parts]))
    held = np.hstack([part * usual / part.std() for part in parts])
    return held[:, np.arange(count) % held.shape[1]]


def saved(stem, *arguments, labelled=True, **more):
    """Write what `made` gives, and give the recording's path."""
    path = store(stem, *made(*arguments, **more))
    if not labelled:
        path.with_name(f"{stem.name}_events.tsv").unlink()
    return path


def f1(truth, found):
    return event_metrics([(truth, found)], METHOD_MOTIONS, {})["event_f1"]

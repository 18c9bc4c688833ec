"""Runs in LibEMG's own environment: libemg_worker.py JOB.npz RESULT.npz

It fits LibEMG's LDA to Hudgins's features of labelled windows, with its rejection and its majority vote, and gives a
class for each window of the test signals. A rejected window is -1.
"""

import sys

import numpy as np
from libemg.emg_predictor import EMGClassifier
from libemg.feature_extractor import FeatureExtractor
from libemg.utils import get_windows

REJECTION, VOTES = 0.9, 5  # LibEMG's defaults

job = np.load(sys.argv[1])
window, step = int(job["window"]), int(job["step"])


def features(signal: np.ndarray) -> object:
    return FeatureExtractor().extract_feature_group("HTD", get_windows(signal, window, step))


spans = get_windows(job["labels"][:, None], window, step)[:, 0]
is_pure = (spans.min(axis=1) == spans.max(axis=1)) & (spans[:, 0] >= 0)
windows = get_windows(job["calibration"], window, step)[is_pure]
classifier = EMGClassifier("LDA", silent=True)
training = FeatureExtractor().extract_feature_group("HTD", windows)
classifier.fit({"training_features": training, "training_labels": spans[is_pure, 0].astype(int)})
classifier.add_rejection(REJECTION)
classifier.add_majority_vote(VOTES)
np.savez(sys.argv[2], *(classifier.run(features(job[f"test {index}"]))[0] for index in range(int(job["tests"]))))

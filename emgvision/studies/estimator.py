"""A fitted model as a scikit-learn classifier of windows."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from emgvision.arrays import Array
from emgvision.detection.detector import analyse
from emgvision.events import REST, Event
from emgvision.logs import quietly
from emgvision.model.boxes.votes import CONFIDENCE
from emgvision.model.files import card_json, read_card
from emgvision.model.fitting.person import fitted_card
from emgvision.model.model import Model
from emgvision.recording import Recording

_REPETITION_S = 3.0  # as long as a cue of `record`
_LEAST_REPETITIONS = 2  # so that the verdict has one that the fit has not seen
_HELD_S = 1.0  # several times the decider's delay. Its second half is read.


class WindowClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A fitted model that names windows of raw EMG, each on its own. It needs scikit-learn.

    X is [windows, channels, samples]. A window is judged as if it were held for a second, so this measures neither
    the delay nor the onsets of a controller. `emgvision.evaluate` does.

    Args:
        rate_hz: The sampling rate.
        rest_label: The label in y that means rest. A fit needs some.

    Attributes:
        classes_: The labels.
        verdict_: That of the fit.
    """

    def __init__(self, rate_hz: float | None = None, rest_label: object = REST) -> None:
        self.rate_hz, self.rest_label = rate_hz, rest_label

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def fit(self, X: Array, y: Array) -> Self:
        """Fit to the windows `X` with the labels `y`. Give them in the order in which they were recorded."""
        X, y = validate_data(self, X, y, allow_nd=True, dtype=np.float32)
        check_classification_targets(y)
        classes = np.unique(y)
        if not self.rate_hz or self.rest_label not in classes.tolist() or len(classes) < 2:
            raise ValueError(
                f"A fit needs rate_hz, and windows of rest and of a motion. rate_hz is {self.rate_hz}, rest_label is "
                f"{self.rest_label!r}, and y has {classes.tolist()}."
            )
        recordings, events = [], []
        for place, label in enumerate(classes.tolist()):
            own = np.concatenate(list(_centred(X[y == label])), axis=1)
            count = max(_LEAST_REPETITIONS, round(own.shape[1] / self.rate_hz / _REPETITION_S))
            for samples in np.array_split(own, count, axis=1):
                recordings.append(recording := self._recording(samples))
                events.append([] if label == self.rest_label else [Event(0, recording.duration_s, f"class {place}")])
        with quietly():
            card = fitted_card(recordings, events)
        self.classes_, self.verdict_, self._card = classes, card.verdict_for(None), card_json(card)
        return self

    def predict_proba(self, X: Array) -> Array:
        """[windows, classes] for the windows `X`. A movement that is like no motion counts as rest."""
        check_is_fitted(self)
        X = validate_data(self, X, allow_nd=True, dtype=np.float32, reset=False)
        assert self.rate_hz is not None
        model = Model(Path("windows"), read_card(self._card, "The fit"), CONFIDENCE)
        places = [int(motion.removeprefix("class ")) for motion in model.card.classes]
        lacking = max(0, round(_HELD_S * self.rate_hz) - X.shape[-1])
        shares = np.zeros((len(X), len(self.classes_)))
        with quietly():
            for row, window in zip(shares, _centred(X), strict=True):
                scores = analyse(model, self._recording(np.pad(window, ((0, 0), (lacking, 0)), "reflect"))).scores
                row[places] = scores[len(scores) // 2 :].mean(axis=0)
        shares[:, self.classes_.tolist().index(self.rest_label)] = 1 - shares.max(axis=1)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def predict(self, X: Array) -> Array:
        """The likeliest label of each of the windows `X`."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def _recording(self, samples: Array) -> Recording:
        assert self.rate_hz is not None
        names = [f"channel {number + 1}" for number in range(len(samples))]
        return Recording.from_array(samples, self.rate_hz, names, "count", "X")


def _centred(windows: Array) -> Array:
    """An offset that differs between windows would make steps where they are joined."""
    if windows.ndim != 3:
        raise ValueError(f"X has the shape {windows.shape}. Give it [windows, channels, samples].")
    return np.asarray(windows - windows.mean(axis=2, keepdims=True))

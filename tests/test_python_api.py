"""The functions and classes for a researcher's own script. The signals are simulated."""

import pickle
import subprocess
import sys

import mne
import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.utils import estimator_checks

import emgvision
from emgvision import Decision, EmgvisionError, Event, Recording, WindowClassifier
from emgvision.decision import Motion

LABELS = np.repeat(["rest", "open", "close"], 45)
LEVELS = 3 + 25 * (LABELS[:, None] == np.array(["open", "close", "", ""]))
WINDOWS = np.random.default_rng(0).normal(0, LEVELS[..., None], (len(LABELS), 4, 100))


def test_completion_lists_the_api_and_loads_none_of_it():
    code = "import sys, emgvision; assert 'evaluate' in dir(emgvision); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_a_fitted_model_is_evaluated_and_exported_as_a_step(simulated, tmp_path):
    person = sorted(simulated.rglob("train/*_emg.edf"))[0].name.partition("_")[0]
    emgvision.calibrate(sorted(simulated.rglob(f"train/{person}_*_emg.edf")), model := tmp_path / "m.onnx")
    assert emgvision.evaluate(model, simulated, person=person, out=tmp_path)["events"] > 0
    assert (tmp_path / "report.html").exists()
    assert emgvision.export(model, tmp_path / "c.onnx")["input"] == "stream"
    with pytest.raises(TypeError, match="rate"):
        emgvision.evaluate(model, simulated, rate=200)


@pytest.mark.slow
def test_an_image_graph_by_default_says_that_it_drives_no_joint(cli, tmp_path):
    flags = ("export", "--weights", "simulated", "--out", tmp_path / "a.onnx")
    assert "cannot drive a joint. For the controller, add --input stream" in cli(*flags).err
    assert "cannot drive" not in cli(*flags, "--input", "image").err


def test_events_and_decisions_become_tables():
    events = emgvision.to_table([Event(1, 2, "a", 30, extra={"position": "up"}), Event(4, 1, "b")])
    assert (events.angle_deg.mean(), events.position[0], events.onset_s.tolist()) == (30, "up", [1, 4])
    moving = Decision.of(0.2, [Motion("a", 0.9, 0.5)], joints={"elbow": 12.0})
    decisions = emgvision.to_table([Decision(0.1, state="starting"), moving])
    assert decisions.loc[1, ["t", "motion", "effort.a", "joints.elbow"]].tolist() == [0.2, "a", 0.5, 12]
    assert emgvision.to_table([]).empty
    with pytest.raises(EmgvisionError, match="a str"):
        emgvision.to_table("events.tsv")


def test_a_cropped_raw_keeps_its_annotations_on_their_samples(tmp_path):
    samples = np.concatenate(list(WINDOWS[np.r_[0:15, 45:60, 15:30, 60:75, 30:45]]), axis=1) * 1e-6
    raw = mne.io.RawArray(samples, mne.create_info(list("abcd"), 500, ["emg", "emg", "emg", "eeg"]), verbose=False)
    raw.set_annotations(mne.Annotations([3, 9, 13], [3, 3, 1], ["open", "open", "BAD_cable"])).crop(1)
    raw.info["bads"] = ["c"]
    recording = Recording.from_mne(raw)
    assert (recording.emg().names, recording.emg().unit) == (("a", "b"), "V")
    np.testing.assert_allclose(recording.emg().read(), samples[:2, 500:], rtol=1e-6)
    assert recording.annotations == (Event(2, 3, "open"), Event(8, 3, "open"))
    assert list(emgvision.calibrate(recording, tmp_path / "m.onnx").forecast) == ["open"]


def test_the_classifier_cross_validates_and_judges_each_window_alone():
    assert cross_val_score(WindowClassifier(500), WINDOWS, LABELS, cv=3).min() > 0.95
    codes = np.unique(LABELS, return_inverse=True)[1]
    with pytest.raises(NotFittedError):
        WindowClassifier(500).predict(WINDOWS)
    with pytest.raises(ValueError, match="rest_label"):
        WindowClassifier(500).fit(WINDOWS, codes)
    fitted = pickle.loads(pickle.dumps(WindowClassifier(500, rest_label=2).fit(WINDOWS, codes)))
    shares = fitted.predict_proba(WINDOWS[::15])
    assert shares.argmax(axis=1).tolist() == codes[::15].tolist()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_array_equal(fitted.predict_proba(WINDOWS[::15][::-2]), shares[::-2])


@pytest.mark.parametrize(
    "check",
    [
        *("estimator_cloneable", "estimator_repr", "estimator_tags_renamed", "valid_tag_types", "mixin_order"),
        *("no_attributes_set_in_init", "do_not_raise_errors_in_init_or_set_params", "estimators_unfitted"),
        *("parameters_default_constructible", "get_params_invariance", "set_params", "requires_y_none"),
        *("estimators_empty_data_messages", "complex_data", "classifiers_regression_target", "supervised_y_no_nan"),
    ],
)
def test_the_classifier_passes_those_checks_of_scikit_learn_that_fit_no_table_of_features(check):
    getattr(estimator_checks, f"check_{check}")("WindowClassifier", WindowClassifier(500))

import csv
import json

import numpy as np
import pytest
import torch
from scipy import optimize, stats
from sklearn.svm import SVC

from emgvision import Detector, read
from emgvision.data.simulator import simulate_folder
from emgvision.events import METHOD_MOTIONS
from emgvision.io import ReadOptions
from emgvision.io.formats.edf import write_edf
from emgvision.studies.baselines import backprop, statistics
from emgvision.studies.baselines.base import TrainingWindows
from emgvision.studies.baselines.folds import make_folds
from emgvision.studies.baselines.methods import METHODS
from emgvision.studies.baselines.networks import LwCnn
from emgvision.studies.baselines.svm import OneAgainstOne, fit_two_step

RNG = np.random.default_rng(0)
LABELS = np.arange(420) % 7
FEATURES = (3 * RNG.normal(size=(7, 4))[LABELS] + 0.5 * RNG.normal(size=(420, 4))).astype(np.float32)


@pytest.mark.parametrize("classes", [2, 7])
def test_the_exported_svm_is_scikit_learns(classes):
    rows = classes > LABELS
    module, model = (
        OneAgainstOne(FEATURES[rows], LABELS[rows], 10, 1),
        SVC(C=10, gamma=1 / 4).fit(FEATURES[rows], LABELS[rows]),
    )
    points = FEATURES[rows] + np.float32(0.4)
    assert np.mean(module(torch.from_numpy(points)).argmax(dim=1).numpy() == model.predict(points)) > 0.99


def test_the_two_step_svm_finds_its_pairs_in_any_order():
    classes = [METHOD_MOTIONS[index] for index in (4, 0, 2, 1, 5, 3)]
    module = fit_two_step(TrainingWindows(FEATURES, LABELS, FEATURES[:, 0], classes), 0, 10, 1)
    assert np.mean(module(torch.from_numpy(FEATURES)).argmax(dim=1).numpy() == LABELS) > 0.97
    assert (len(module[1].axis.bias), len(module[1].directions)) == (6, 3)  # three axes and rest; three directions


def test_the_backprop_networks_derivatives_match_finite_differences():
    problem = backprop.Problem(FEATURES[:30], np.eye(7)[LABELS[:30]])
    weights = np.random.default_rng(1).normal(0, 0.3, problem.size)
    jacobian = optimize.approx_fprime(weights, lambda w: problem._forward(w)[1].ravel(), 1e-7)
    np.testing.assert_allclose(problem.curvature(weights), jacobian.T @ jacobian, atol=1e-3, rtol=1e-4)
    np.testing.assert_allclose(
        problem.gradient(weights), optimize.approx_fprime(weights, problem.error, 1e-7), atol=1e-3
    )


@pytest.mark.parametrize("minimise", [backprop.levenberg_marquardt, backprop.scaled_conjugate_gradient])
def test_both_optimisers_reach_the_published_goal(minimise):
    problem = backprop.Problem(FEATURES[LABELS < 3] / 3, np.eye(3)[LABELS[LABELS < 3]])
    assert problem.is_solved(problem.error(minimise(problem, np.random.default_rng(1).normal(0, 0.4, problem.size))))


def test_lw_cnn_has_the_published_dense_layer_and_its_trigger():
    network = LwCnn(channels=3, outputs=7, trigger=0.5).eval()
    assert [tuple(layer.weight.shape) for layer in network.body if isinstance(layer, torch.nn.Linear)] == [
        (256, 1152),
        (7, 256),
    ]
    assert network(torch.tensor([0.4, 0.6])[:, None, None].expand(2, 3, 192))[:, -1].gt(50).tolist() == [True, False]


def test_the_statistics_match_scipy_and_hand_calculations():
    table = np.random.default_rng(2).normal(size=(8, 2))
    paired = stats.ttest_rel(*table.T)
    anova = statistics.repeated_measures_anova(table)  # of two methods, it is the paired t-test
    assert (anova["f"], anova["p"]) == pytest.approx((paired.statistic**2, paired.pvalue))
    assert statistics.holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])
    reach = 0.4303 / 3**0.5
    assert statistics.spread([0.4, 0.5, 0.6])["ci"] == pytest.approx([0.5 - reach, 0.5 + reach], abs=1e-3)
    assert statistics.spread([0.8, 0.9, 1.0])["ci"] == pytest.approx([0.9 - reach, 1], abs=1e-3)


def thinned(folder):
    for path in folder.rglob("*.edf"):
        write_edf(
            path, read(path).emg_channels(["EMG biceps", "EMG triceps", "EMG PT", "EMG FCR", "EMG ECR"]), simulated=True
        )
    return folder


@pytest.mark.slow
def test_every_method_runs_and_its_model_detects_and_streams(cli, data, tmp_path, monkeypatch):
    monkeypatch.setattr("emgvision.studies.baselines.networks._PASSES", 1)
    monkeypatch.setattr(backprop, "MAX_ITERATIONS", 60)
    monkeypatch.setattr("emgvision.studies.baselines.compare.LIVE_S", 0)
    arguments = ("compare", "--data", thinned(data), "--out", tmp_path / "out", "--minutes", 0.01, "--windows", "100")
    result = cli(*arguments, "--json").json
    assert [method["name"] for method in result["methods"]] == ["detector", *METHODS, "fitted"]
    assert result["simulated"]
    for method in result["methods"][1:]:
        assert method["accuracy"] > (0.4 if "cnn" in method["name"] else 0.9), method["name"]
        assert method["size_kb"] > 0, method["name"]
    assert result["methods"][1]["event_f1"] > 0.9
    assert result["methods"][1]["angle_mae_deg"] < 8

    again = cli(*arguments, "--json")
    assert again.json == result
    assert "fitting" not in again.err
    model, recording = tmp_path / "out" / result["methods"][1]["models"][0], next(data.glob("test/*.edf"))
    assert (
        cli("detect", "--weights", model, "--source", recording, "--out", tmp_path / "found", "--json").json["events"]
        == 12
    )
    streamed = cli("stream", "--weights", model, "--source", recording, "--to", "-", "--no-wait").out.splitlines()
    assert {json.loads(line)["motion"] for line in streamed} == {None, *Detector(model).classes}


@pytest.mark.slow
def test_people_left_out_with_statistics_a_skipped_method_and_names_as_text(cli, tmp_path):
    simulate_folder(data := tmp_path / "data", people=4, recordings=2)
    for table in thinned(data).rglob("*.tsv"):
        table.write_text(table.read_text().replace("pronation", "=<b>x"))
    for fold in make_folds(data, "people", ReadOptions(), 0, tmp_path / "out"):
        assert not {item.path.name[:9] for item in fold.train} & {item.path.name[:9] for item in fold.test}
    flags = ("--methods", "lda,svm-ovo,svm-two-step", "--split", "people", "--folds", 2, "--windows", "", "--json")
    result = cli("compare", "--data", data, "--out", tmp_path / "out", *flags).json
    lda, _, skipped = result["methods"]
    assert len(lda["people"]) == result["tests"]["event_f1"]["people"] == 4
    assert lda["delay_ms"] < 400
    assert lda["predict_ms"] > 0
    assert "no opposite" in skipped["skipped"]
    assert skipped["accuracy"] is None
    assert "<b>x" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "'=<b>x" in [
        row["motion"] for row in csv.DictReader((tmp_path / "out/by_motion.csv").read_text().splitlines())
    ]


def test_an_unknown_method_lists_the_known_ones(cli, simulated):
    cli("compare", "--data", simulated, "--methods", "lda,magic").refuses('"magic"', *METHODS)

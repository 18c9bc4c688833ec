from dataclasses import replace

import numpy as np
import pytest

from emgvision import Event
from emgvision.boxes import Boxes
from emgvision.decision import Decision, Motion
from emgvision.studies.evaluation.boxes import mean_average_precision, published_angle_deg, published_angle_error_deg
from emgvision.studies.evaluation.commands import command_metrics, commands_of
from emgvision.studies.evaluation.events import event_metrics


def test_event_metrics_by_hand():
    truth = [
        Event(0, 2, "pronation", 40),
        Event(4, 2, "pronation", 60),
        Event(8, 2, "supination", 30),
        Event(12, 2, "grip"),
    ]
    found = [
        Event(0.1, 2, "pronation", 43),
        Event(4.3, 2, "pronation", 55),
        Event(8, 2, "pronation", 9),
        Event(13.5, 2, "grip"),
        Event(0, 1.5, "pronation"),
    ]
    metrics = event_metrics([(truth, found)], ["pronation", "supination", "grip"], {"pronation": 52})
    expected = {
        "precision": 2 / 5,
        "recall": 2 / 4,
        "event_f1": 4 / 9,
        "onset_error_ms": 200,
        "angle_mae_deg": 4,
        "angle_mae_mean_guess_deg": 10,
    }
    assert {key: metrics[key] for key in expected} == pytest.approx(expected)
    assert metrics["confusion"]["counts"] == [[2, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [1, 0, 1, 0]]
    assert metrics["confusion_by_degree_of_freedom"] == {
        "labels": ["forearm", "grip"],
        "counts": [[3, 0, 0], [0, 0, 1], [1, 1, 0]],
    }


def test_map_by_hand():
    truth = [Boxes.labelled([[0, 0, 100, 100]], [0]), Boxes.labelled([[0, 0, 100, 100]], [1])]
    found = [Boxes.labelled([[0, 0, 100, 72]], [0]), Boxes.labelled([], [])]
    result = mean_average_precision(truth, found, classes=3)
    # An IoU of 0.72 passes 5 of the 10 thresholds; the second class is missed; the third has no boxes and is left out.
    assert (result["map50"], result["map50_95"]) == pytest.approx((0.5, 0.25))
    assert mean_average_precision(truth, [found[1]] * 2, 3)["map50"] == 0
    false_first = replace(Boxes.labelled([[200, 0, 300, 9], [0, 0, 100, 100]], [0, 0]), scores=np.array([0.9, 0.8]))
    assert mean_average_precision(truth[:1], [false_first], 1)["map50"] == pytest.approx(0.5)


def test_the_published_angle_formula():
    assert published_angle_deg(97, 116, 135) == 135  # the paper's own example
    truth, found = Boxes.labelled([[10, 100, 90, 200]], [0], [50]), Boxes.labelled([[10, 120, 90, 200]], [0])
    assert published_angle_error_deg([truth], [found]) == pytest.approx(10)


def test_live_metrics_by_hand():
    decisions = [(0.9, None), (1.1, "a"), (1.15, None), (1.3, "a"), (2.0, "a"), (2.1, "b"), (2.2, None)]
    metrics = command_metrics(
        [
            (
                [Event(1, 1, "a"), Event(5, 1, "b")],
                commands_of(Decision.of(t, [Motion(m, 1, 1)] if m else []) for t, m in decisions),
            )
        ]
    )
    times = {"right_time": (0.05 + 0.7) / 2, "wrong_time": 0.1 / 2}
    assert metrics == pytest.approx({"followed": 0.5, "delay_ms": 300, "wrong_per_event": 0.5} | times)


@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_names_as_text(cli, data, tmp_path):
    table = next(data.glob("test/*.tsv"))
    table.write_text(table.read_text().replace("pronation", "<script>$^$</script>"))
    metrics = cli(
        "evaluate",
        "--weights",
        "simulated",
        "--data",
        data,
        "--calibrate",
        data / "train",
        "--out",
        tmp_path / "out",
        "--json",
    ).json
    assert metrics["event_f1"] == pytest.approx(10 / 12)
    assert 0.5 < metrics["map50"] < 0.9
    assert metrics["simulated"]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "Simulated signals" in page
    assert page.count("src=") == page.count('src="data:image/png') == 10  # with the plot of the angles

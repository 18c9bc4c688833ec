import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays, floating_dtypes

from emgvision import EmgvisionError
from emgvision.model.files import card_json, part_json, read_card, unpacked
from emgvision.model.model import open_model


@settings(derandomize=True, max_examples=60, deadline=None)
@given(arrays(floating_dtypes(sizes=(32, 64)), array_shapes(), elements={"allow_nan": False, "allow_infinity": False}))
def test_an_array_is_stored_with_no_loss(values):
    np.testing.assert_array_equal(unpacked(json.loads(json.dumps(part_json(values)))), values)


def test_a_triangle_of_halves_takes_two_bytes_for_each_of_its_values():
    stored = part_json(np.tril(np.full((3, 3), 1.5, np.float32)))
    assert (stored["type"], len(stored["data"])) == ("<f2", 6 * 2 * 4 // 3)
    assert unpacked(stored).tolist() == [[1.5, 0, 0], [1.5, 1.5, 0], [1.5, 1.5, 1.5]]


def test_a_calibrated_card_is_read_as_it_was_written(model):
    stored = card_json(model.calibrated_card())
    card = read_card(json.dumps(stored), "a")
    assert json.dumps(card_json(card)) == json.dumps(stored)
    assert card.calibration.verdict == model.fit_for("sub-sim01").verdict
    np.testing.assert_array_equal(card.usual_fit.gains.values, model.fit_for("sub-sim01").gains.values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"simulated": "yes"}, r"damaged settings .*\$\.simulated"),
        ({"angles": {"mean_deg": {"pronation": "wide"}}}, r"damaged settings .*\$\.angles\.mean_deg"),
        ({"average": None}, "a table of gains that does not fit"),
        ({"trained": {"combinations": [[6]]}}, "a profile that does not fit"),
    ],
)
def test_a_part_of_the_wrong_kind_is_named(change, message):
    with pytest.raises(EmgvisionError, match=message):
        read_card(card_json(open_model("simulated").card) | change, "a.onnx")


def test_gains_that_are_not_positive_are_refused():
    fit = open_model("simulated").card.usual_fit
    stored = card_json(open_model("simulated").card)
    stored["average"]["gains"] = part_json(replace(fit.gains, values=-fit.gains.values))
    with pytest.raises(EmgvisionError, match="gains must be positive"):
        read_card(stored, "a.onnx")

import json
from pathlib import Path

import pytest

from emgvision.data.sittings import sitting_ages


def recorded(folder, name, began, motions="ab"):
    cues = {"format_version": 1, "began": began, "cues": [{"motions": [motion]} for motion in motions]}
    (folder / f"{name}_cues.json").write_text(json.dumps(cues))
    return folder / f"{name}_emg.csv"


@pytest.mark.parametrize(
    ("names", "ages"),
    [
        (["a_ses-10_emg.edf", "a_ses-9_run-1_emg.edf", "a_ses-9_run-2_emg.edf"], [0, 1, 1]),
        (["ses-01/calibration/a.edf", "SES-02/emg/a.edf"], [1, 0]),
        (["a_ses-post.edf", "a_ses-pre.edf", "a_ses-followup.edf"], [1, 2, 0]),
        (["a_ses-20260102.edf", "a_ses-20251231.edf", "a_ses-day3.edf"], [1, 2, 0]),
        (["a_ses-1.edf", "a_ses-2.edf", "loose.edf"], [1, 0, 0]),
        (["poses-1.edf", "poses-2.edf"], [0, 0]),
    ],
)
def test_sittings_are_ordered_by_their_labels(names, ages):
    assert sitting_ages([Path(name) for name in names]) == ages


def test_recordings_are_ordered_by_when_they_began_in_any_time_zone(tmp_path):
    paths = [
        recorded(tmp_path, "run-01", "2026-03-02T09:00:00+01:00"),
        recorded(tmp_path, "run-02", "2026-03-02T08:10:00+00:00"),
        recorded(tmp_path, "run-03", "2026-03-01T09:00:00+01:00"),
    ]
    assert sitting_ages(paths) == [1, 0, 2]
    assert sitting_ages([tmp_path / "ses-7_emg.edf", *paths]) == [3, 1, 0, 2]


def test_a_recording_that_soon_adds_other_motions_is_of_the_same_sitting(tmp_path):
    first = recorded(tmp_path, "run-01", "2026-03-02T09:00:00+01:00")
    assert sitting_ages([first, recorded(tmp_path, "run-02", "2026-03-02T09:05:00+01:00", "bc")]) == [0, 0]
    assert sitting_ages([first, recorded(tmp_path, "run-02", "2026-03-03T09:05:00+01:00", "bc")]) == [1, 0]


@pytest.mark.parametrize("text", ["{", "[]", '{"began": 3, "cues": []}', '{"began": "2026-01-01", "cues": [1]}'])
def test_damaged_cues_are_named_and_tell_no_sitting(tmp_path, caplog, text):
    (tmp_path / "a_cues.json").write_text(text)
    assert sitting_ages([tmp_path / "a_emg.csv", recorded(tmp_path, "b", "2026-03-02T09:00:00")]) == [0, 0]
    assert "a_emg.csv does not say when it began" in caplog.text

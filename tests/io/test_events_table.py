import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision import EmgvisionError, Event
from emgvision.events import motion_classes, tidy_motion
from emgvision.io.events_table import read_events, write_events

CLEAN = "onset\tduration\ttrial_type\tangle_deg\n1.347\t2.5\tpronation\t32.5\n6.000\t1.25\tpréhension\tn/a\n"
EVENTS = [Event(1.347, 2.5, "pronation", 32.5), Event(6.0, 1.25, "préhension")]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\t", ";").replace(".", ",").encode(),
        CLEAN.replace("\t", " , ").encode(),
        ("Labels of trial 3\n\n" + CLEAN + "\t\t\t\n\n").encode(),
        CLEAN.replace("onset", " Onset ")
        .replace("trial_type", "Trial Type")
        .replace("pronation", " PRONATION")
        .encode(),
        CLEAN.replace("6.000", "6").replace("n/a", "").replace("pronation", '"pronation"').encode(),
    ],
    ids=range(10),
)
def test_tables_read_the_same_however_they_were_saved(content, tmp_path):
    (path := tmp_path / "a_events.tsv").write_bytes(content)
    assert read_events(path) == EVENTS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5\t", "-2.5\t", "line 2, has a duration of -2.5"),
        ("6.000", "soon", 'line 3, has "soon" as its onset'),
        ("6.000", "#DIV/0!", 'line 3, has "#DIV/0!"'),
        ("6.000", "1e999", "as its onset"),
        ("1.347", "1,347", "decimal mark is ambiguous"),
        ("pronation", "", "line 2, names no motion"),
        ("duration", "length", '0 columns called "duration"'),
        ("\tn/a\n", "", "line 3, has 3 cells"),
        (CLEAN, "", "has no header"),
    ],
)
def test_faults_are_named_with_their_line(old, new, message, tmp_path):
    (path := tmp_path / "a_events.tsv").write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(EmgvisionError, match=f"a_events.tsv.*{message}"):
        read_events(path)


names = (
    st.text(st.characters(categories=("L", "N", "P", "S")), min_size=1, max_size=8)
    .map(tidy_motion)
    .filter(lambda n: n != "n/a")
)
milliseconds = st.integers(1, 10**7).map(lambda value: value / 1000)


@given(
    st.lists(
        st.builds(Event, milliseconds, milliseconds, names, st.none() | milliseconds, proposed=st.booleans()),
        max_size=5,
    )
)
def test_what_is_written_is_read_back(tmp_path_factory, events):
    path = tmp_path_factory.getbasetemp() / "round_events.tsv"
    write_events(path, events)
    assert read_events(path) == sorted(events, key=lambda event: event.onset_s)


@given(st.binary(max_size=60) | st.text('0123.,;\t\n"e-x', max_size=60).map(str.encode))
def test_any_rows_give_events_or_our_own_error(tmp_path_factory, body):
    (path := tmp_path_factory.getbasetemp() / "any_events.tsv").write_bytes(b"onset\tduration\ttrial_type\n" + body)
    try:
        assert all(event.duration_s > 0 for event in read_events(path))
    except EmgvisionError as error:
        assert "any_events.tsv" in str(error)


def test_a_formula_stays_text_in_a_spreadsheet(tmp_path):
    write_events(path := tmp_path / "a_events.tsv", [Event(1, 1, "=1+1")])
    assert "\t'=1+1\t" in path.read_text()


def test_classes_have_one_spelling_and_the_methods_order():
    assert motion_classes(["Grip", "elbow_flexion", "grip", "wrist_flexion", "Big Wave"]) == (
        "wrist_flexion",
        "elbow_flexion",
        "Big Wave",
        "grip",
    )


def test_a_table_of_too_many_labels_is_refused(cli, data):
    table = next(data.glob("train/*_events.tsv"))
    table.write_text("onset\tduration\ttrial_type\n" + "1\t2\tgrip\n" * 200_000)
    cli("calibrate", "--source", data).refuses(table.name, "50,000 rows")

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision import EmgvisionError, read
from emgvision.io.tables import blocks
from emgvision.io.tables.text import NumberStyle
from tests.io.files import (
    FORMATS,
    RATE,
    SIGNAL,
    TIMES,
    rows,
)

SAVED_AS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 with no mark": lambda t: t.encode("utf-16-le"),
    "windows-1252 and CRLF": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "CR": lambda t: t.replace("\n", "\r").encode(),
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda t: t.replace(",", "\t").encode(),
    "a title and empty rows": lambda t: ("Trial of 3 May,,\n\n" + t.replace("\n", "\n,,\n", 4) + "\n,,\n").encode(),
    "no last line end": lambda t: t.rstrip().encode(),
    "upper case": lambda t: t.upper().encode(),
}


@pytest.mark.parametrize("saving", SAVED_AS)
@pytest.mark.parametrize(
    "name", ["plain", "discover 1.4", "discover with times and markers", "emgworks", "vicon, with a block after"]
)
@pytest.mark.slow
def test_text_reads_the_same_however_it_was_saved(name, saving, path):
    FORMATS[name](path)
    clean = read(path).emg()
    path.write_bytes(SAVED_AS[saving](path.read_text()))
    emg = read(path).emg()
    assert ([n.lower() for n in emg.names], emg.unit, emg.rate_hz) == (
        [n.lower() for n in clean.names],
        "mV",
        clean.rate_hz,
    )
    np.testing.assert_array_equal(emg.read(), clean.read())


def changed(line, new):
    lines = ("time,a,b\n" + rows(TIMES, *SIGNAL)).splitlines()
    lines[line - 1] = new
    return "\n".join(lines).encode() + b"\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (changed(3000, "1.499,oops,0.1"), 'line 3000, has "oops"'),
        (changed(3000, "#DIV/0!,0.1,0.1"), 'line 3000, has "#DIV/0!"'),
        (changed(2, "0.0,oops,0.1"), 'line 2, has "oops"'),
        (b"# a title\n0,oops,32651,32546\n" + b"1,0,32767,32670\n" * 50, 'line 2, has "oops"'),
        (changed(900, "0.1,0.1,0.1"), "line 900, has a time that runs backwards"),
        (changed(900, "0.449,0.1,0.1,7"), "line 900, has 4 cells"),
        (changed(3000, "1" * 300_000), "line 3000, is over the limit"),
        (("time,ACC X,ACC Y\n" + rows(TIMES, *SIGNAL)).encode(), "has no EMG"),
        (("a,b\n" + rows(*SIGNAL)).encode(), "--rate"),
        (("time,a\n" + rows(1000 * TIMES, SIGNAL[0])).encode(), "time (ms)"),
        (b"a;b\n" + b"1,234;2,345\n" * 50, "thousands or decimals"),
        (b"Dear colleague,\nthe data are attached.\n", "not a recording"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r" * 9, "not text"),
        (b"onset\tduration\ttrial_type\n1.0\t2.0\tgrip\n", "table of events"),
        (rows(*np.ones((1100, 3))).encode(), "limit of 1024"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_file_and_the_cause(content, message, path):
    path.write_bytes(content)
    with pytest.raises(EmgvisionError) as caught:
        read(path)
    assert str(path) in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_blocks_join_and_count_their_lines(path, monkeypatch, end):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(blocks, "MAX_LINE_CHARS", 200)
    FORMATS["plain"](path)
    path.write_bytes(end.join(path.read_bytes().splitlines()))
    np.testing.assert_allclose(read(path).emg().read(), SIGNAL, atol=1e-6)
    for row, fault in [("0.1,0.1,0.1", "has a time that runs back"), ("1.5,x,0", 'has "x"'), ("1" * 500, "is over")]:
        path.write_bytes(changed(3000, row).replace(b"\n", b"\n\n", 5).replace(b"\n", end))
        with pytest.raises(EmgvisionError, match=f"line 3005, {fault}"):
            read(path)


@given(st.lists(st.lists(st.none() | st.floats(-1e6, 1e6), max_size=3), min_size=1), st.booleans(), st.booleans())
def test_even_and_ragged_rows_parse_as_python_parses_them(table, even, comma):
    padded = [[*row, None, None, None][:3] for row in table]
    lines = ["; ".join("" if v is None else repr(v) for v in row) + "\r\n" for row in (padded if even else table)]
    parser = blocks.Parser(";", NumberStyle("," if comma else "."), {0: "float64", 2: "float32"}, 3, strict=True)
    found = parser.parse(blocks.Block("".join(lines).replace(".", parser.style.decimal).encode()))
    assert list(found) == [0, 2]
    np.testing.assert_allclose([found[0], found[2]], np.array(padded, float).T[[0, 2]], rtol=1e-6, atol=1e-30)


@pytest.mark.parametrize("name", ["plain", "emgworks"])
def test_an_added_column_of_words_is_passed_over(name, path):
    FORMATS[name](path)
    path.write_text(path.read_text().replace("\n", ",checked\n"))
    np.testing.assert_allclose(read(path).emg().read(), SIGNAL, atol=1e-6)


def test_missing_rows_become_missing_samples_and_time_stays_true(path):
    kept = (TIMES < 0.5) | (TIMES >= 0.6)
    path.write_text("time,a,b\n" + rows(TIMES[kept], *SIGNAL[:, kept]))
    np.testing.assert_allclose(read(path).emg().read(), np.where(kept, SIGNAL, np.nan), atol=1e-6)
    path.write_text("a,b\n" + rows(*np.where(kept, SIGNAL, np.nan)).replace("nan", ""))
    np.testing.assert_allclose(read(path, rate_hz=RATE).emg().read(), np.where(kept, SIGNAL, np.nan), atol=1e-6)

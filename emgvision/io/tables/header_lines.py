"""What the lines above a table state: its rate, and its channels' names, units and kinds.

Most programs write a key and its values, in one of a few ways, so one reader serves them all.
"""

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from emgvision.io.source import kind_of_sensor, split_unit
from emgvision.io.tables.layout import SECONDS, loose_number
from emgvision.io.tables.text import is_number
from emgvision.recording import Kind, tidy_unit

COUNTS_IF_WHOLE = "count?"  # the header gives the converter's bits, and the values may have been scaled since

_RATE = re.compile(
    r"(precise|sampl(e|ing)|data|analog|emg)?(rate|freq(uency)?)|fs|srate|samplespersec(ond)?"
    r"|(taxa|frequencia|frecuencia|frequence|frequenza)(de?|di)(amostragem|muestreo|echantillonnage|campionamento)"
    r"(porcanal)?|abtast(rate|frequenz)|采样频?率"
)
_PERIOD = re.compile(r"(sampl(e|ing))?(interval|period)|delta[xt]|dt")
_UNIT = re.compile(r"(measure(ment)?|y|engineering|signal|data)?units?(label|name)?")
_NAMES = re.compile(r"(channel|column|signal)?(labels|names|titles?)|columns|channels")
_BITS = re.compile(r"resolution|bitdepth")
_PER_CHANNEL = re.compile(r"range|rate|(top|bottom)value|gain")
_KEY_AND_VALUE = re.compile(r"([^:=]+?)\s*(?::=|=|:)\s*(.*)")
_QUANTITY = re.compile(r"(\d[\d.,]*(?:e[+-]?\d+)?)\s*([^\W\d]*).*", re.IGNORECASE)
_IN_WORDS = re.compile(r"\b(?:sampled at|sampl(?:e|ing) (?:rate|frequency)(?: of| is)?)\s+(\d[\d.,]*\s*k?hz)", re.I)
_BIOMETRICS = re.compile(r"(?:channel \w+: '(.*)',.*units: ([^,]*)|(digitals) combined).*", re.IGNORECASE)
_MYOSYSTEM_EMG = 8
_OPENBCI_CHANNEL = re.compile(r"exg channel \d+", re.IGNORECASE)


class Described(NamedTuple):
    """A column that the header describes in full."""

    name: str
    unit: str | None = None
    kind: Kind | None = None
    sensor: str = ""


@dataclass
class Header:
    """What a header states. `names` and `units` are of the signals, or of all the columns; one unit is of them all."""

    rate_hz: float | None = None
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    columns: list[Described] = field(default_factory=list)
    signal_name: str = ""


def is_statement(cells: Sequence[str], width: int) -> bool:
    """Whether the row `cells` states something of a table of this `width`, and so is not its row of names."""
    first = cells[0] if cells else ""
    if first.endswith(("=", ":")) or re.fullmatch(r"[\W_]*end[\W_]*of[\W_]*header[\W_]*", first, re.IGNORECASE):
        return True
    if _PER_CHANNEL.fullmatch(_key(first)) and len(cells) > 1 and all(_QUANTITY.fullmatch(c) for c in cells[1:]):
        return True
    if not (found := _KEY_AND_VALUE.fullmatch(first)):
        return len(cells) == 2 and bool(_RATE.fullmatch(_key(first)) and _QUANTITY.fullmatch(cells[1]))
    is_known = any(pattern.fullmatch(_key(found[1])) for pattern in (_RATE, _PERIOD, _UNIT, _NAMES, _BITS))
    return is_known or (len(cells) < width and bool(re.search(r"=|: ", first)))


def read_header(lines: Sequence[str], rows: Sequence[Sequence[str]], labels: Sequence[str], width: int) -> Header:
    """Read what stands above a table.

    Args:
        lines: The lines above its row of names, or above its samples where it has none.
        rows: Those of the lines that are not empty, as cells.
        labels: Its row of names. May be empty.
        width: The number of its columns.
    """
    header, rates, ranges, bits = Header(), {}, [], []
    for key, note, values in _statements(rows):
        if _RATE.fullmatch(key) and (rate_hz := _rate_hz(values, note)):
            rates[key] = rate_hz
        elif _PERIOD.fullmatch(key) and (period_s := _period_s(values[0], note or "s" * (key == "deltax"))):
            rates[key] = float(f"{1 / period_s:.9g}")
        elif _UNIT.fullmatch(key):
            header.units = values if len(values) > 1 else re.split(r"\s*[,;]\s*", values[0])
        elif _NAMES.fullmatch(key) and not is_number(values[0]):
            header.names = values if len(values) > 1 or width == 1 else re.split(r"\s*[,;\t]\s*", values[0])
        elif key == "name":
            header.signal_name = values[0]
        elif key == "range":
            ranges = [found[2] if (found := _QUANTITY.fullmatch(value)) else "" for value in values]
        elif _BITS.fullmatch(key) and values[0].isdigit():
            bits = [COUNTS_IF_WHOLE]
    if len(ranges) == len(header.units):  # LabChart names a unit only where it is not that of the range
        header.units = [unit if tidy_unit(unit) else other for unit, other in zip(header.units, ranges, strict=True)]
    header.units = header.units or (ranges if any(ranges) else bits)
    text = "".join(lines)
    in_words = _IN_WORDS.search(text)
    # A bare "frequency" may be that of a filter or a stimulus, so a key that says more comes first.
    header.rate_hz = rates[max(rates, key=lambda key: key.startswith(("precise", "sampl")))] if rates else None
    header.rate_hz = header.rate_hz or (_rate_hz([in_words[1]], "") if in_words else None)
    if "opensignals" in text[:100].casefold():
        _opensignals(lines, header)
    elif "openbci" in text[:100].casefold():
        header.columns = _openbci(text, labels, width)
    elif "myosystem" in text[:100].casefold():
        header.columns = _myosystem(text)
    else:
        described = (_BIOMETRICS.fullmatch(line.strip('"\t;, \n')) for line in lines)
        header.columns = [Described(found[1] or found[3] or "", found[2]) for found in described if found]
    return header


def _key(text: str) -> str:
    """In lower case, with no accents, spaces or signs."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", split_unit(text.rstrip(":= "))[0].casefold()))


def _statements(rows: Sequence[Sequence[str]]) -> Iterator[tuple[str, str, list[str]]]:
    """Each key, what stands in brackets after it, and its values."""

    def statement(key: str, values: Sequence[str]) -> Iterator[tuple[str, str, list[str]]]:
        if filled := [value for value in values if value]:
            yield _key(key), (split_unit(key.rstrip(":= "))[1] or "").casefold(), filled

    rows = [cells[1:] if not cells[0] and "=" in cells[1] else cells for cells in rows]  # a key may be indented
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        if len(cells) > 2 and not any(map(is_number, cells)) and any(_RATE.fullmatch(_key(cell)) for cell in cells[1:]):
            for key, value in zip(cells, below, strict=False):  # keys above their values, as Noraxon writes them
                yield from statement(key, [value])
            continue
        starts = [at for at, cell in enumerate(cells) if at == 0 or re.match(r"[^\d:=][^:=]*[:=]( |=|$)", cell)]
        for start, stop in zip(starts, [*starts[1:], len(cells)], strict=True):
            found = _KEY_AND_VALUE.fullmatch(cells[start])
            key, own = (found[1], [found[2]]) if found else (cells[start], [])
            yield from statement(key, [*own, *cells[start + 1 : stop]])


def _rate_hz(values: Sequence[str], note: str) -> float | None:
    found = _QUANTITY.fullmatch(values[0])
    unit = (found[2] or note).casefold() if found else "?"
    if not found or unit not in ("", "hz", "khz", "sps", "samples", "sample") or re.search(r"\d\s*-\s*\d", values[0]):
        return None
    number = found[1].rstrip(".,")
    if re.fullmatch(r"\d\d?(,\d00)(\.\d+)?", number) and unit != "khz":  # 2,000 Hz
        number = number.replace(",", "")
    return _number(number) * (1000 if unit == "khz" else 1) or None


def _period_s(value: str, note: str) -> float | None:
    found = _QUANTITY.fullmatch(value)
    return _number(found[1]) * SECONDS.get((found[2] or note).casefold(), 0) if found else None


def _number(text: str) -> float:
    try:
        return number if (number := loose_number(text)) < float("inf") else 0.0
    except ValueError:
        return 0.0


def _opensignals(lines: Sequence[str], header: Header) -> None:
    """One line of JSON lists each device's columns. Its sensors' columns are the last of them."""
    line = next((line for line in lines if "{" in line), "{}")
    if '""' in line[: line.find(":")]:  # a spreadsheet has saved it
        line = line.replace('""', '"')
    try:
        devices = json.JSONDecoder().raw_decode(line[line.index("{") :])[0]
        for address, device in sorted(devices.items(), key=lambda item: item[1].get("position", 0)):
            sensors, unit = device["sensor"], None if device.get("convertedValues") else "count"
            header.rate_hz = float(device["sampling rate"])
            header.columns += [Described(name, None, "other", address) for name in device["column"][: -len(sensors)]]
            header.columns += [
                Described(name, unit, kind_of_sensor(sensor), address)
                for name, sensor in zip(device["column"][-len(sensors) :], sensors, strict=True)
            ]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        header.columns = []


def _myosystem(text: str) -> list[Described]:
    """A section for each channel. The first eight are for EMG, and the others are auxiliary."""
    used = re.search(r"canais utilizados\W*=([\d\t ]+)", text, re.IGNORECASE)
    parts = re.split(r"\[canal (\d+)\]", text, flags=re.IGNORECASE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    return [
        Described(f"channel {number}", unit and unit[1], "emg" if int(number) <= _MYOSYSTEM_EMG else "other")
        for number in (used[1].split() if used else sections)
        for unit in [re.search(r"unidade\W*=\s*(\S+)", sections.get(number, ""), re.IGNORECASE)]
    ]


def _openbci(text: str, labels: Sequence[str], width: int) -> list[Described]:
    """A counter, the electrodes in microvolts, and then much else. Older files have no row of names."""
    if labels:
        return [
            Described(label, "uV", "emg") if _OPENBCI_CHANNEL.fullmatch(label) else Described(label, None, "other")
            for label in labels
        ]
    stated = re.search(r"number of channels\D*(\d{1,3})", text, re.IGNORECASE)
    count = int(stated[1]) if stated else max(count for count in (0, 4, 8, 16) if count <= max(0, width - 4))
    electrodes = [Described(f"channel {number + 1}", "uV", "emg") for number in range(count)]
    rest = [Described(f"other {number + 1}", None, "other") for number in range(width - count - 1)]
    return [Described("sample index", None, "other"), *electrodes, *rest]

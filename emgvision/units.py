"""Units of EMG: their spellings, and the factors between them."""

_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_SPELLINGS = {
    "V": ("v", "volt", "volts"),
    "mV": ("mv", "millivolt", "millivolts"),
    "uV": ("uv", "\N{GREEK SMALL LETTER MU}v", "microvolt", "microvolts"),
    "nV": ("nv",),
    "count": ("count", "counts", "adc", "lsb", "digital"),
    "deg": ("deg", "degree", "degrees", "°"),
    "rad": ("rad", "radian", "radians"),
    "%": ("percent", "per cent"),
}
_BY_SPELLING = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
_NO_UNIT = ("-", "*", "n/a", "none", "no_units")
EMG_UNITS = (*_VOLTS, "count")


def tidy_unit(text: str | None) -> str | None:
    """Our spelling of the unit `text` if we know it, any other as written, and None for none."""
    text = (text or "").strip()
    if text.casefold() in _NO_UNIT:
        return None
    return _BY_SPELLING.get(text.casefold(), text or None)


def unit_factor(source: str | None, target: str | None) -> float | None:
    """What turns values in `source` into `target`, or None where nothing does."""
    if source == target:
        return 1.0
    if source in _VOLTS and target in _VOLTS:
        return _VOLTS[source] / _VOLTS[target]
    return None

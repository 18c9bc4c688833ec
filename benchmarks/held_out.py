"""The people on whom the decider is reported. They took no part in its training, nor in choosing its constants."""

from pathlib import Path

from emgvision.recording import person_of

HELD_OUT = {
    "biopatrec": "03 07 11 15 19",
    "compound": "02 06 09 13 18 23",
    "sittings": "12 17 23 28 31 33 36 39 41",
    "shift": "03 06 09 12 15 18 21",
    "efforts": "03 07 09",
    "postures": "03 07 09 12 13",
    "month": "05",
}


def is_held_out(name: str, recording: Path) -> bool:
    """Whether the person of `recording`, of the set with this `name`, is held out."""
    return (person_of(recording) or "").removeprefix("sub-") in HELD_OUT[name].split()

"""Events and decisions as a pandas table."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from emgvision.decision import Decision
from emgvision.errors import DataError
from emgvision.events import Event

_EVENT_COLUMNS = ("onset_s", "duration_s", "motion", "angle_deg", "score", "proposed")
_DECISION_COLUMNS = ("t", "state", "motion", "score", "angle_deg", "unknown")
_BY_NAME = ("activation", "angles_deg", "joints", "torques_nm")


def to_table(rows: Iterable[Event] | Iterable[Decision]) -> pd.DataFrame:
    """A table with a row for each of the events or decisions in `rows`, and a column for each of their values.

    What a decision has for each motion or joint gets columns such as `activation.hand_open` and `joints.elbow`.
    With no rows, the columns are those of events.
    """
    records = [_record(row) for row in rows]
    table = pd.DataFrame(records, columns=None if records else _EVENT_COLUMNS)
    return table.astype({"angle_deg": float, "score": float})


def _record(row: Event | Decision) -> dict[str, Any]:
    if isinstance(row, Event):
        own = {name: getattr(row, name) for name in _EVENT_COLUMNS}
        return own | {name: cell for name, cell in row.extra.items() if name not in own}
    if not isinstance(row, Decision):
        raise DataError(f"to_table() was given a {type(row).__name__}. Give it a list of events, or one of decisions.")
    by_name = {"effort": {one.motion: one.effort for one in row.motions}} | {key: getattr(row, key) for key in _BY_NAME}
    spread = {f"{key}.{name}": value for key, values in by_name.items() for name, value in (values or {}).items()}
    return {name: getattr(row, name) for name in _DECISION_COLUMNS} | spread

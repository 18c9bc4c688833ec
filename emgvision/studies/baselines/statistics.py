"""From each fold's findings to a method's figures, their spread over people, and tests between methods."""

from collections.abc import Mapping, Sequence
from statistics import mean
from typing import Any

import numpy as np
from scipy import stats

from emgvision.arrays import Array
from emgvision.events import Event, motion_classes
from emgvision.studies.evaluation.commands import command_metrics
from emgvision.studies.evaluation.events import Outcome, event_metrics, mean_or_none

MIN_PEOPLE = 3
MIN_PEOPLE_FOR_TESTS = 4
Row = Mapping[str, Any]


def _outcomes(rows: Sequence[Row], key: str) -> list[Outcome]:
    return [([Event(**e) for e in row["truth"]], [Event(**e) for e in row[key]]) for row in rows if key in row]


def _hits(rows: Sequence[Row]) -> list[bool]:
    pairs = (pair for row in rows for pair in zip(row["truth"], row["verdicts"], strict=True))
    return [event["motion"].casefold() == (verdict or "").casefold() for event, verdict in pairs]


def _grouped(rows: Sequence[Row], *keys: str) -> dict[tuple[str, ...], list[Row]]:
    """Only the groups that have motions."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(key) or "unnamed" for key in keys), []).append(row)
    return {key: own for key, own in groups.items() if any(row["truth"] for row in own)}


def _shares(rows: Sequence[Row], classes: Sequence[str]) -> dict[str, float]:
    event_f1 = event_metrics(_outcomes(rows, "found"), classes, {})["event_f1"]
    return {"accuracy": mean(map(float, _hits(rows))), "event_f1": event_f1}


def summarise(name: str, folds: Sequence[Row]) -> dict[str, Any]:
    """The figures of the method `name`. They pool the events of its `folds`; times and sizes are means."""
    if reasons := [fold["skipped"] for fold in folds if fold.get("skipped")]:
        return {
            "name": name,
            **dict.fromkeys(("accuracy", "event_f1", "angle_mae_deg", "train_s", "predict_ms", "size_kb")),
            "skipped": reasons[0],
        }
    rows = [row for fold in folds for row in fold["recordings"]]
    classes = motion_classes(event["motion"] for row in rows for key in ("truth", "found") for event in row[key])
    pooled, hits = event_metrics(_outcomes(rows, "found"), classes, {}), _hits(rows)
    right, windows = np.sum([row["windows"] for row in rows], axis=0).tolist()
    people = {person: _shares(own, classes) for (person,), own in _grouped(rows, "person").items()}
    parts = [
        {"person": person, "part": part, "events": len(_hits(own)), **_shares(own, classes)}
        for (person, part), own in _grouped(rows, "person", "part").items()
    ]
    interval = stats.binomtest(sum(hits), len(hits)).proportion_ci(method="wilson") if hits else None
    return {
        "name": name,
        "accuracy": mean_or_none([float(hit) for hit in hits]),
        "accuracy_ci": [float(edge) for edge in interval] if interval else None,
        "window_accuracy": right / windows if windows else None,
        **{
            key: pooled[key]
            for key in ("event_f1", "precision", "recall", "angle_mae_deg", "events", "by_motion", "confusion")
        },
        **command_metrics(_outcomes(rows, "commands")),
        **{
            key: mean_or_none([fold[key] for fold in folds if fold[key] is not None])
            for key in ("train_s", "predict_ms", "size_kb")
        },
        **{
            f"tracking_{key}": mean_or_none(
                [fold["tracking"][key] for fold in folds if (fold.get("tracking") or {}).get(key) is not None]
            )
            for key in ("mae_deg", "r2")
        },
        "people": people,
        "parts": parts,
        "over_people": {key: spread([person[key] for person in people.values()]) for key in ("accuracy", "event_f1")},
        "models": [fold["model"] for fold in folds],
        "skipped": None,
    }


def spread(shares: Sequence[float]) -> dict[str, Any] | None:
    """The mean of `shares`, their standard deviation, and Student's 95 % interval, cut to 0 to 1."""
    if len(shares) < MIN_PEOPLE:
        return None
    centre, deviation = float(np.mean(shares)), float(np.std(shares, ddof=1))
    reach = float(stats.t.ppf(0.975, len(shares) - 1)) * deviation / len(shares) ** 0.5
    return {"mean": centre, "sd": deviation, "ci": [max(0.0, centre - reach), min(1.0, centre + reach)]}


def repeated_measures_anova(table: Array) -> dict[str, Any] | None:
    """`table` is [people, methods]. None where nothing varies within people."""
    people, methods = table.shape
    between = people * np.square(table.mean(axis=0) - table.mean()).sum()
    error = np.square(table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()).sum()
    if error < 1e-15:
        return None
    freedom = (methods - 1, (methods - 1) * (people - 1))
    ratio = float(between / freedom[0] / (error / freedom[1]))
    return {"f": ratio, "degrees_of_freedom": list(freedom), "p": float(stats.f.sf(ratio, *freedom))}


def holm(values: Sequence[float]) -> list[float]:
    """Correct the p `values` for their number, by Holm's method."""
    order = np.argsort(values)
    adjusted = np.maximum.accumulate(np.array(values)[order] * np.arange(len(values), 0, -1)).clip(max=1)
    return [float(value) for value in adjusted[np.argsort(order)]]


def significance(methods: Sequence[Row], measure: str) -> dict[str, Any] | None:
    """Test each of `methods` against the first on a `measure`: paired t-tests, Holm's correction, and Wilcoxon."""
    ran = [method for method in methods if not method["skipped"]]
    if len(ran) < 2 or len(ran[0]["people"]) < MIN_PEOPLE_FOR_TESTS:
        return None
    table = np.array([[method["people"][person][measure] for method in ran] for person in ran[0]["people"]])
    pairs = []
    for method, differences in zip(ran[1:], (table[:, 1:] - table[:, :1]).T, strict=True):
        varies = np.ptp(differences) > 1e-12
        p = float(stats.ttest_1samp(differences, 0).pvalue) if varies else float(not differences.any())
        rank_p = float(stats.wilcoxon(differences).pvalue) if differences.any() else 1.0
        pairs.append({"name": method["name"], "difference": float(differences.mean()), "p": p, "p_wilcoxon": rank_p})
    for pair, adjusted in zip(pairs, holm([pair["p"] for pair in pairs]), strict=True):
        pair["p_holm"] = adjusted
    return {"against": ran[0]["name"], "people": len(table), "anova": repeated_measures_anova(table), "pairs": pairs}

import numpy as np
import pytest

from emgvision.live.clock import MAX_LAG_S, LagCheck, RateCheck


@pytest.mark.parametrize(("true_hz", "caught_by_s"), [(2000, None), (1111.1, 1.1), (1925.9, 4), (2148.1, 2)])
def test_the_rate_is_checked_against_the_clock(true_hz, caught_by_s):
    check, sent_s = RateCheck(2000), np.arange(1, 900) * 0.0135
    arrived_s = np.maximum.accumulate(sent_s + np.random.default_rng(0).exponential(0.01, len(sent_s)))
    verdicts = [(now, check.mismatch(now, round(sent * true_hz))) for sent, now in zip(sent_s, arrived_s, strict=True)]
    caught = [(now, measured) for now, measured in verdicts if measured]
    assert (
        not caught
        if caught_by_s is None
        else check.is_steady and caught[0][0] < caught_by_s and caught[0][1] == pytest.approx(true_hz, rel=0.02)
    )


@pytest.mark.parametrize(
    ("pace", "later_pace", "caught_after_s"),
    [(1, 1, None), (0.995, 0.995, None), (1, 0.9995, None), (1, 0.74, 0.25 / 0.26), (1, 0.99, 0.25 / 0.009)],
    ids=["steady", "a slow clock of its own", "drift", "slows to 74 %", "slows by 1 %"],
)
def test_the_lag_is_bounded_for_the_whole_stream(pace, later_pace, caught_after_s):
    sent_s = np.arange(1, 60_000) * 0.0135
    rows = np.rint(2000 * (pace * np.minimum(sent_s, 60) + later_pace * np.maximum(sent_s - 60, 0)))
    arrived_s = np.maximum.accumulate(sent_s + np.random.default_rng(0).exponential(0.001, len(sent_s)))
    rate_check, lag_check, late = RateCheck(2000), LagCheck(2000), []
    for now, count in zip(arrived_s, rows, strict=True):
        assert rate_check.mismatch(now, count) is None
        if lag_check.lag_s(now, count, rate_check.shortfall) > MAX_LAG_S:
            late.append(now - 60)
    assert late[:1] == pytest.approx([caught_after_s] if caught_after_s else [], rel=0.1)

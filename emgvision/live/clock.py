"""Checks a device's samples against the computer's clock."""

import math

LAGGING = "lagging"
MAX_LAG_S = 0.25  # about the delay at which a wearer stops feeling in control
CRYSTAL_DRIFT = 0.001  # ten times what two quartz clocks differ by


class RateCheck:
    """Measures the rate over the first seconds of a connection.

    A packet can come late but never early, so it follows the least delay in each short span.

    Attributes:
        shortfall: Once the check has ended, the share by which the device's own clock runs slow; else 0.
        is_steady: False if a wrong rate came after another one, so that it is not the device's own.
    """

    SPAN_S = 0.2
    SPANS = 40
    JITTER_S = 0.05
    TOLERANCE = 0.015  # under half of the 3.7 % between the Trigno's two nearest rates
    MOST_BEND = 0.3  # of the whole drift. At one steady rate, the delays lie on a straight line.

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._began: float | None = None
        self._last = 0.0
        self._least_delays: dict[int, tuple[float, float]] = {}
        self.shortfall, self.is_steady = 0.0, True

    def mismatch(self, now: float, rows: int) -> float | None:
        """The measured rate if it is clearly wrong, where `rows` samples have come in all by `now` seconds."""
        if len(self._least_delays) > self.SPANS:
            return None
        if self._began is None or now - self._last > self.SPAN_S:
            self._began, self._least_delays = now, {}  # samples may have been lost in a stall, so begin again
        self._last, span = now, int((now - self._began) / self.SPAN_S)
        is_new_span, delay = span not in self._least_delays, (now - rows / self._rate_hz, now)
        self._least_delays[span] = min(self._least_delays.get(span, delay), delay)
        whole = list(self._least_delays.values())[1:-1]  # the first span may hold a backlog, and the last is open
        if not is_new_span or len(whole) < 3:
            return None
        (first_delay_s, first_at), (last_delay_s, last_at) = whole[0], whole[-1]
        drift_s, elapsed_s = last_delay_s - first_delay_s, last_at - first_at
        if len(self._least_delays) > self.SPANS:
            self.shortfall = max(0.0, drift_s / elapsed_s)
        if abs(drift_s) <= self.JITTER_S + self.TOLERANCE * elapsed_s:
            return None
        bend_s = max(abs(delay_s - first_delay_s - drift_s * (at - first_at) / elapsed_s) for delay_s, at in whole)
        self.is_steady = bend_s <= self.MOST_BEND * abs(drift_s)
        middle_delay_s, middle_at = whole[(len(whole) - 1) // 2]
        return self._rate_hz * (1 - (last_delay_s - middle_delay_s) / (last_at - middle_at))


class LagCheck:
    """Measures, for as long as a connection lasts, how far the newest sample is behind the most prompt one."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._least_delay_s, self._last = math.inf, 0.0

    def lag_s(self, now: float, rows: int, shortfall: float = 0.0) -> float:
        """The lag of a packet's newest sample.

        Args:
            now: When the packet came, in seconds.
            rows: How many samples have come since the connection was made.
            shortfall: The share by which the device's own clock is known to run slow. That is no lag.
        """
        delay_s, forgiven_s = now - rows / self._rate_hz, (CRYSTAL_DRIFT + shortfall) * (now - self._last)
        self._least_delay_s, self._last = min(self._least_delay_s + forgiven_s, delay_s), now
        return delay_s - self._least_delay_s

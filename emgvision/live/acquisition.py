"""Reads a source in a thread of its own, watches its pace, and connects again when it fails. It needs no model."""

import contextlib
import logging
import math
import queue
import threading
import time
from dataclasses import dataclass
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import DeviceError
from emgvision.live.clock import LAGGING, MAX_LAG_S, LagCheck, RateCheck
from emgvision.live.sources.base import Source

log = logging.getLogger(__name__)

STALLED, DISCONNECTED = "stalled", "disconnected"
WAIT_S = 0.01
_FIRST_DATA_S = 5.0  # a Trigno's first data can take 2 s
_SILENT_S = 2.0  # a link that is open but says nothing for this long is made anew
_CATCH_UP_S = 1.0  # and so is one that stays behind for this long, which drops its backlog
_RECONNECT_S = 0.5
_DOUBT_S = 1.5  # in which a rate that is far off is measured a second time


@dataclass(frozen=True, eq=False)
class Delivery:
    """All that has come from a source since it was last asked.

    Attributes:
        samples: float32 [channels, n], or None.
        arrived_at: When the newest of them came, by `time.perf_counter`.
        fault: Why the source cannot be trusted now: STALLED, LAGGING or DISCONNECTED.
        has_ended: Whether a file has been played to its end.
        lag_s: For how long the newest sample had been on its way when it came.
    """

    samples: Array | None = None
    arrived_at: float = 0.0
    fault: str | None = None
    has_ended: bool = False
    lag_s: float = 0.0

    @property
    def sampled_at(self) -> float:
        return self.arrived_at - self.lag_s


class Acquisition:
    """A source that is connected on entry, read from `start` on, and closed on exit.

    Args:
        source: A source that is not connected yet.
        stall_s: A source that is silent for this long has stalled.
        paced: Whether samples come in real time. Otherwise none is skipped, and the clock is not checked.
    """

    def __init__(self, source: Source, stall_s: float, paced: bool = True) -> None:
        self.source, self._stall_s, self._paced = source, stall_s, paced
        self._arrivals: queue.Queue[Delivery | Exception] = queue.Queue(4096 if paced else 2)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._heard_at: float | None = None
        self._fault: str | None = None
        self._error: Exception | None = None
        self._has_slowed = False

    def __enter__(self) -> Self:
        try:
            self.source.connect()
        except BaseException as error:
            self.source.close()
            if isinstance(error, DeviceError) or not isinstance(error, OSError):
                raise
            raise DeviceError(
                f"{self.source.label} cannot be reached ({error}). Check that it is running, and its address."
            ) from error
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(0.5)
        self.source.close()

    def start(self) -> None:
        """Begin to read."""
        self._thread.start()

    def take(self) -> Delivery:
        """Wait up to WAIT_S for samples. In real time it takes all that has come, so no queue can build up.

        It raises the source's error, once the samples from before that have been taken.
        """
        if self._error:
            raise self._error
        arrivals = self._take_arrivals()
        now, chunks = time.perf_counter(), [part.samples for part in arrivals if part.samples is not None]
        newest = next((part for part in reversed(arrivals) if part.samples is not None), Delivery())
        if arrivals:
            self._heard_at, self._fault = now, arrivals[-1].fault
        can_stall = self._heard_at is not None and (self._paced or self.source.is_live)
        if can_stall and not self._fault and now - (self._heard_at or now) > self._stall_s:
            self._fault = STALLED
        return Delivery(
            np.concatenate(chunks, axis=1) if chunks else None,
            newest.arrived_at,
            self._fault or next((part.fault for part in arrivals if part.fault), None),
            any(part.has_ended for part in arrivals),
            newest.lag_s,
        )

    def _take_arrivals(self) -> list[Delivery]:
        arrivals: list[Delivery] = []
        with contextlib.suppress(queue.Empty):
            while self._paced or not arrivals:
                arrival = self._arrivals.get(block=not arrivals, timeout=WAIT_S)
                if isinstance(arrival, Exception):
                    self._error = arrival
                    break
                arrivals.append(arrival)
        return arrivals

    def _run(self) -> None:
        try:
            while not self._closed.is_set():
                try:
                    return self._read_connection()
                except OSError as error:
                    if not self.source.is_live or (isinstance(error, DeviceError) and self._heard_at is None):
                        raise
                    self._hand_over(Delivery(fault=DISCONNECTED))
                    log.warning("%s is lost (%s). Connecting again.", self.source.label, error)
                    self._reconnect()
        except Exception as error:  # raised again by `take`, whose caller stops the sinks first
            self._hand_over(error)

    def _read_connection(self) -> None:
        source = self.source
        rate_check, lag_check, rows = RateCheck(source.rate_hz), LagCheck(source.rate_hz), 0
        prompt_at = time.perf_counter()
        silent_at, suspected_hz, doubted_until = prompt_at + _FIRST_DATA_S, 0.0, 0.0
        while not self._closed.is_set():
            samples, now = source.read(), time.perf_counter()
            if samples is None:
                return self._hand_over(Delivery(has_ended=True))
            if not samples.shape[1]:
                if source.is_live and now > silent_at:
                    raise source.silence_error()
                continue
            rows, silent_at = rows + samples.shape[1], now + _SILENT_S
            lag_s = lag_check.lag_s(now, rows, rate_check.shortfall) if self._paced else 0.0
            if source.is_live and self._paced and (measured_hz := rate_check.mismatch(now, rows)):
                # A busy computer falls behind and catches up by fits and starts. A device has the same rate twice.
                is_catching_up = measured_hz > source.rate_hz and lag_s > RateCheck.JITTER_S
                is_repeated = math.isclose(measured_hz, suspected_hz, rel_tol=2 * RateCheck.TOLERANCE)
                if is_repeated and not is_catching_up:
                    raise self._rate_error(measured_hz)
                self._has_slowed |= is_catching_up or not rate_check.is_steady
                rate_check = RateCheck(source.rate_hz)
                if not is_catching_up:
                    suspected_hz, doubted_until = measured_hz, now + _DOUBT_S
            is_late, is_doubted = source.is_live and lag_s > MAX_LAG_S, now < doubted_until
            self._hand_over(Delivery(samples, now, LAGGING if is_late or is_doubted else None, lag_s=lag_s))
            if is_doubted or not is_late:
                prompt_at = now
            elif now - prompt_at > _CATCH_UP_S:
                self._has_slowed = True
                raise ConnectionError(f"it has fallen {lag_s:.1f} s behind")

    def _rate_error(self, measured_hz: float) -> DeviceError:
        source = self.source
        if not self._has_slowed:
            return DeviceError(
                f"{source.label} sends at a rate of about {measured_hz:.0f} Hz, not {source.rate_hz:g}. "
                f"{source.rate_remedy} If the device has no such rate, close other programs."
            )
        return DeviceError(
            f"{source.label} has changed its pace, and does not keep to {source.rate_hz:g} Hz. Check the link, close "
            "other programs, and start again."
        )

    def _reconnect(self) -> None:
        """Try for as long as it takes."""
        while True:
            self.source.close()
            if self._closed.wait(_RECONNECT_S):
                return
            with contextlib.suppress(OSError):
                return self.source.connect()

    def _hand_over(self, item: Delivery | Exception) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(queue.Full):
                return self._arrivals.put(item, timeout=0.1)

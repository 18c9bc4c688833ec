"""What the live loop needs of a controller."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from emgvision.arrays import Array
from emgvision.control.faults import window_samples
from emgvision.control.step import Signal
from emgvision.decision import Decision
from emgvision.dsp.levels import usual_rms
from emgvision.errors import ModelError
from emgvision.imaging.trace import Gains

CANNOT_TAKE_REST = (
    "This model has no profile of today's kind, so its rest cannot be taken anew. Calibrate it on labelled recordings."
)


class StreamController(ABC):
    """Samples in, decisions out. It has no clock and does no I/O, so the same samples give the same decisions.

    After any fault it commands nothing until the signal has been good, and at rest, for a second.

    Attributes:
        t: The signal time of the last decision.
        step_s: The time between decisions.
        newest: The last raw samples, in the order of the model's channels.
        usual_rms: Each of those channels' RMS when the person is active.
        graph_sha256: That of its step graph, which holds the model, the fit and the threshold; if it has one.
    """

    step_s: float
    graph_sha256: str | None = None

    def __init__(self, gains: Gains, signal: Signal) -> None:
        self.t, self._rate_hz = 0.0, signal.rate_hz
        rms = usual_rms(gains.for_unit(signal.unit, signal.label))
        self.usual_rms = rms[gains.places]
        self.newest = np.zeros((len(rms), 1), np.float32)
        self._latched: str | None = None

    @property
    def levels(self) -> Array:
        """Each muscle's recent RMS, against its usual one when active."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.newest.std(axis=1) / self.usual_rms, posinf=0)

    @property
    def features(self) -> Array | None:
        """The newest column's features, in a model with a column head."""
        return None

    @property
    def sensors_have_moved(self) -> bool:
        """Whether the movements have looked as they would if the band had turned."""
        return False

    @property
    def new_rest(self) -> Array | None:
        """What `take_rest` has left in its state, for `resume_rest`. None for a model that cannot take a rest."""
        return None

    def take_rest(self) -> None:
        """Take the next two steady seconds as the wearer's rest. Until then the state is `taking_rest`."""
        raise ModelError(CANNOT_TAKE_REST)

    def resume_rest(self, new_rest: Array) -> None:
        """Go on with the `new_rest` of another controller of the same fit."""
        raise ModelError(CANNOT_TAKE_REST)

    def push(self, samples: Array, *, newest_only: bool = False) -> Iterator[Decision]:
        """Decide each step that is now whole.

        Args:
            samples: float32 [channels, n], with n at least 1.
            newest_only: Filter and check them all, but give only the last decision.
        """
        self.newest = np.concatenate([self.newest, samples], axis=1)[:, -window_samples(self._rate_hz) :]
        for decision in self._push(samples, newest_only):
            yield self.stop(self._latched) if self._latched else decision

    def stop(self, reason: str, *, latch: bool = False) -> Decision:
        """Stop now, for a `reason` from outside the signal. With `latch`, it holds for good."""
        if latch:
            self._latched = self._latched or reason
        self._wait_for_rest()
        return Decision(self.t, state=self._latched or reason)

    @abstractmethod
    def _push(self, samples: Array, newest_only: bool) -> Iterator[Decision]: ...

    @abstractmethod
    def _wait_for_rest(self) -> None: ...

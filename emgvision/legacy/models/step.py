"""Card 2, and the first form of card 3: the controller's step, with its angles from the column head."""

from functools import cached_property
from typing import Any

from emgvision.arrays import Array, within
from emgvision.control.judge import Judge
from emgvision.control.memory import StepMemory
from emgvision.control.rules import Policy
from emgvision.control.signal import StepColumns
from emgvision.control.step import Step
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.legacy.models.fit import Card2Fit
from emgvision.legacy.models.head import Layers, angle_limits_deg, head_of
from emgvision.legacy.models.head_columns import HeadColumns
from emgvision.legacy.models.head_network import run_layers
from emgvision.legacy.models.judge import Card2Judge

_SMOOTHING_S = 0.02  # it nearly halves the way that a following joint travels, for a tenth of a degree


class Card2Step(Step):
    """A `Step` for those cards."""

    @cached_property
    def _angle_layers(self) -> Layers | None:
        return head_of(self.card).angles

    def _new_judge(self, policy: Policy) -> Judge:
        if isinstance(self._fit, Card2Fit):
            return Card2Judge(self.card, self._fit.own_profile, policy)
        return super()._new_judge(policy)

    def _columns(self, emg: Array, state_fault: Array, memory: StepMemory) -> StepColumns:
        return HeadColumns(**vars(super()._columns(emg, state_fault, memory)), column_steps=COLUMN_TICKS // self._ticks)

    def _angles(self, columns: StepColumns, effort: Array, active: Array) -> tuple[Any, Any]:
        card, count, memory = self.card, len(self.card.angle_channels), columns.memory
        if not self._angle_layers:
            return super()._angles(columns, effort, active)
        assert isinstance(columns, HeadColumns)
        degrees = run_layers(self._angle_layers, columns.network_features, columns.delay)
        degrees = within(degrees, *angle_limits_deg(card))
        if not count:
            return None, degrees
        before, share = memory.recall("smoothed", count), memory.step_s / (memory.step_s + _SMOOTHING_S)
        return memory.keep("smoothed", before + share * (degrees[:, :count] - before)), degrees[:, count:]

"""Card 2, and the first form of card 3: the controller's step, with its angles from the column head."""

from typing import Any

from emgvision.arrays import Array, within
from emgvision.control.column_head import run_layers
from emgvision.control.judge import Judge
from emgvision.control.rules import Policy
from emgvision.control.signal import StepColumns
from emgvision.control.step import Step
from emgvision.legacy.models.fit import Card2Fit
from emgvision.legacy.models.judge import Card2Judge
from emgvision.legacy.models.profile import angle_limits_deg

_SMOOTHING_S = 0.02  # it nearly halves the way that a following joint travels, for a tenth of a degree


class Card2Step(Step):
    """A `Step` for those cards."""

    def _new_judge(self, policy: Policy) -> Judge:
        if isinstance(self._fit, Card2Fit):
            return Card2Judge(self.card, self._fit.own_profile, policy)
        return super()._new_judge(policy)

    def _angles(self, columns: StepColumns, effort: Array, active: Array) -> tuple[Any, Any]:
        card, count, memory = self.card, len(self.card.angle_channels), columns.memory
        if not (card.columns and card.columns.angles):
            return super()._angles(columns, effort, active)
        degrees = run_layers(card.columns.angles, columns.network_features, columns.delay)
        degrees = within(degrees, *angle_limits_deg(card))
        if not count:
            return None, degrees
        before, share = memory.recall("smoothed", count), memory.step_s / (memory.step_s + _SMOOTHING_S)
        return memory.keep("smoothed", before + share * (degrees[:, :count] - before)), degrees[:, count:]

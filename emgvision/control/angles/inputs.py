"""Brings a person's moments to the order and the gains at which the angles were learned."""

import numpy as np

from emgvision.arrays import Array
from emgvision.control.fit import Fit
from emgvision.dsp.moments import amplified, places_of_channels


def angle_moments(moments: Array, fit: Fit) -> Array:
    """Give `moments` [columns, moments], of the person with this `fit`, as the peak and the curve read them."""
    if not fit.gains.order and fit.angles.gains is None:
        return moments
    channels, factors = len(fit.gains.values), np.ones(moments.shape[1], np.float32)
    if fit.gains.order:
        places = places_of_channels(channels, np.array(fit.gains.order))
        moments, factors = moments.transpose(1, 0)[places.clip(0)].transpose(1, 0), factors * (places >= 0)
    return moments * (factors if fit.angles.gains is None else amplified(factors, fit.angles.gains))

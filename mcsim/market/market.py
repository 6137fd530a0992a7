"""Discounting."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from mcsim.inputs.arrays import Floats
from mcsim.inputs.fields import fraction
from mcsim.inputs.spec import Spec


class Market(Spec):
    """The interest rate that discounts every cash flow."""

    rate: Annotated[float, fraction(-0.2, 0.5, below=True)]
    """Flat and continuously compounded. It may be zero or negative."""

    def _discount(self, times: ArrayLike) -> Floats:
        return np.exp(-self.rate * np.asarray(times, float))

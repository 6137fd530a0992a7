"""The value of the rest of a swap in the middle of a path: all that a trigger needs of a model."""

from typing import NamedTuple

import numpy as np

from mcsim.engine.piecewise import Piecewise
from mcsim.inputs.arrays import Floats, Ints


class RemainingLegs(NamedTuple):
    """A swap's legs from any time on, for a range of default counts."""

    fewest_defaults: int
    states: int
    table: Piecewise  # protection for each state, then annuity for each

    def at(self, times: Floats, defaults: Ints) -> tuple[Floats, Floats]:
        """Protection and annuity, discounted to today, after any coupon due at `times`."""
        series = defaults - self.fewest_defaults
        protection, annuity = self.table.values(times, np.array([series, series + self.states]))
        return protection, annuity

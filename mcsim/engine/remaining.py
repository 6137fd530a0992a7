"""The value of the rest of a swap in the middle of a path: all that a trigger needs of a model."""

from dataclasses import dataclass

import numpy as np

from mcsim.engine.piecewise import Piecewise
from mcsim.inputs.arrays import Floats, Ints


@dataclass(frozen=True)
class RemainingLegs:
    """A swap's legs from any time on, for a range of default counts."""

    states: range
    table: Piecewise  # protection for each of `states`, then annuity for each

    def at(self, times: Floats, defaults: Ints) -> tuple[Floats, Floats]:
        """Protection and annuity, discounted to today, after any coupon due at `times`."""
        series = defaults - self.states.start
        protection, annuity = self.table.values(times, np.array([series, series + len(self.states)]))
        return protection, annuity

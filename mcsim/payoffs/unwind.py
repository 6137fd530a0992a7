"""An LSS resolved into plain numbers, and the search for its par spread."""

from dataclasses import dataclass
from typing import NamedTuple

from mcsim.inputs.arrays import Floats
from mcsim.market.schedule import Schedule
from mcsim.payoffs.terms import TrancheTerms

GAP, TRIGGERED, AT_TRIALS = range(2, 5)
"""An LSS's further legs. From AT_TRIALS on come its protection and annuity at each trial par spread."""


class Barrier(NamedTuple):
    """The trade ends once the pool loss is at least levels[i], for starts[i] <= t < starts[i + 1]."""

    starts: Floats  # one more than levels: the last is maturity
    levels: Floats


@dataclass(frozen=True)
class LssTerms:
    tranche: TrancheTerms
    barrier: Barrier
    coupon: float
    collateral: float

    @property
    def fully_funded(self) -> bool:
        """Without leverage there is no cap, although at a negative rate X + V can pass 1."""
        return self.collateral == 1


class ParSearch:
    """Newton's method for the coupon that makes an LSS worth zero.

    With the set of capped unwinds held fixed, pv is a line in the coupon and lies above the true,
    concave pv. So from any start the roots of those lines fall steadily onto the par spread.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.trial = 1e12  # so high that only a tranche with no coupons left is capped
        self.settled = False
        self._steps, self._no_annuity = 0, schedule.no_annuity

    def step(self, protection: float, annuity: float) -> None:
        """Take the legs at `trial`."""
        self._steps += 1
        if annuity <= self._no_annuity:
            self.settled = True
            return
        root = protection / annuity
        self.settled = abs(root - self.trial) <= 1e-6 * abs(root) + 1e-14
        self.trial = root
        if self._steps > 100:
            raise ArithmeticError("the search for an LSS's par spread did not converge")

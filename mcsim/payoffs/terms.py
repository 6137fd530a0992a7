"""Contracts resolved into plain numbers: the one input of both `paths` and `exact`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcsim.inputs.arrays import Floats
from mcsim.market.schedule import Schedule

PROTECTION, ANNUITY = range(2)
"""The legs of every contract, in order."""


class Strikes(NamedTuple):
    attach: float
    detach: float
    amortising: bool


@dataclass(frozen=True)
class TrancheTerms:
    schedule: Schedule
    strikes: Strikes
    reset: bool = False


@dataclass(frozen=True)
class BasketTerms:
    schedule: Schedule
    k: int
    size: int

    def hit_chances(self, names: int) -> Floats:
        """The chance that the basket has had k defaults when the pool has had 0, 1, ..., `names`.

        Names default in a random order, so the pool's default j is the basket's k-th with chance
        C(j - 1, k - 1) C(names - j, size - k) / C(names, size).
        """
        log_factorials = np.append(0.0, np.cumsum(np.log(np.arange(1, names + 1))))
        j = np.arange(self.k, names - (self.size - self.k) + 1)
        log_ways = log_factorials[j - 1] - log_factorials[j - self.k]
        log_ways += log_factorials[names - j] - log_factorials[names - j - (self.size - self.k)]
        ways = np.zeros(names + 1)
        ways[j] = np.exp(log_ways - log_ways.max())
        ways = np.cumsum(ways)
        return ways / float(ways[-1])

"""When a swap pays, and what a payment is worth today."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcsim.inputs.arrays import Floats

SAME_TIME = 1e-9
"""Years. Times this close, about 30 ms, differ only by rounding."""


@dataclass(frozen=True)
class Schedule:
    """Coupon periods counted back from maturity, so that only the first can be short.

    Trades with equal schedules share the work of discounting each default.
    """

    start: float
    maturity: float
    periods_a_year: int
    accrual_on_default: bool
    protection_at_default: bool
    rate: float

    @cached_property
    def dates(self) -> Floats:
        """`start`, then each coupon date. Period i is dates[i] <= t < dates[i + 1]."""
        periods = math.ceil((self.maturity - self.start - SAME_TIME) * self.periods_a_year)
        coupon_dates = self.maturity - np.arange(periods - 1, -1, -1) / self.periods_a_year
        return np.concatenate([[self.start], coupon_dates])

    def discount(self, times: Floats) -> Floats:
        return np.exp(-self.rate * times)

    @cached_property
    def largest_discount(self) -> float:
        return float(self.discount(self.dates).max())

    @cached_property
    def coupon_values(self) -> Floats:
        """Today's value of each period's unit coupon on the whole notional."""
        return np.diff(self.dates) * self.discount(self.dates[1:])

    @cached_property
    def annuities(self) -> Floats:
        """Today's value of all unit coupons after each of `dates`, if nothing defaults."""
        return np.append(np.cumsum(self.coupon_values[::-1])[::-1], 0.0)

    @property
    def no_annuity(self) -> float:
        """An annuity this small is rounding error, and a par spread from it would be too."""
        return 1e-12 * float(self.annuities[0])

    def snapped(self, times: Floats, others: Floats | None = None) -> Floats:
        """`times`, with those that only rounding keeps off a date, or off one of `others`, moved onto it."""
        dates = self.dates if others is None else np.union1d(self.dates, others)
        nearest = dates[np.searchsorted((dates[:-1] + dates[1:]) / 2, times)]
        return np.where(np.abs(nearest - times) < SAME_TIME, nearest, times)

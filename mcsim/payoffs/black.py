"""How the market quotes an index option: a strike spread turned into an upfront, and a Black volatility."""

import math
from statistics import NormalDist

import numpy as np

from mcsim.engine.estimates import Measure, linear
from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import InputError
from mcsim.market.schedule import Schedule
from mcsim.market.standard import flat_hazard, flat_legs
from mcsim.payoffs.exercise import PAYOFF, OptionTerms
from mcsim.payoffs.terms import ANNUITY, PROTECTION

_NORMAL = NormalDist()
_LEAST_TIME_VALUE = 1e-8
"""Of notional. Below this a price is too close to its own error to imply a volatility."""


def strike_annuity(strike: float, severity: float, schedule: Schedule) -> float:
    """Today's value of the annuity from expiry, at the flat hazard rate whose par spread is then `strike`."""
    hazard = flat_hazard(schedule, severity, strike)
    if hazard > 50:
        raise InputError("no hazard rate gives this spread at the pool's recovery; lower it", ("strike",))
    return flat_legs(schedule, hazard)[1]


def implied_volatility(legs: Floats, terms: OptionTerms) -> Measure | None:
    """Black's formula on the forward spread, with its annuity as numeraire. None if no volatility fits."""
    from scipy.optimize import brentq

    forward, strike, price = legs[PROTECTION], terms.coupon * legs[ANNUITY] + terms.upfront, legs[PAYOFF]
    sign = terms.sign
    if min(forward, strike) <= 0:
        return None

    def deltas(spread: float) -> tuple[float, float, float]:
        """The formula's slopes in the forward, the strike and the spread of their logarithm."""
        d = math.log(forward / strike) / spread + spread / 2
        return (
            sign * _NORMAL.cdf(sign * d),
            -sign * _NORMAL.cdf(sign * (d - spread)),
            forward * _NORMAL.pdf(d),
        )

    def excess(spread: float) -> float:
        return float(np.dot(deltas(spread)[:2], [forward, strike]) - price)

    if excess(1e-9) > -_LEAST_TIME_VALUE or excess(12.0) < 0:
        return None
    spread = brentq(excess, 1e-9, 12.0, xtol=1e-14)
    by_forward, by_strike, vega = deltas(spread)
    slopes = linear(legs, {PAYOFF: 1, PROTECTION: -by_forward, ANNUITY: -by_strike * terms.coupon}).gradient
    return Measure(spread, slopes / vega).times(1 / math.sqrt(terms.expiry))

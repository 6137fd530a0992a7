"""The model columns of Tables 1 and 2 in Paulot (2009): iTraxx Europe Series 9 on 30 September 2009.

mcsim has no calendar, so it gives the expected loss on each coupon date and the legs are added up here.
The paper prints no discount curve. The one below is an assumption, neither sourced nor fitted.
"""

from datetime import date
from itertools import pairwise

import numpy as np
import pytest

import mcsim

TODAY = date(2009, 9, 30)
CURVE = (
    [0, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10],
    [0.4, 0.75, 1, 1.2, 1.72, 2.15, 2.47, 2.72, 3.12, 3.52],
)
STRIKES = [*pairwise([0, 0.03, 0.06, 0.09, 0.12, 0.22]), (0, 1)]

KEYS = "initial", "level", "speed", "volatility", "jump_rate", "jump_shape", "jump_scale", "wipeout_rate"
GLOBAL = (7.115, 0.1846, 4.303, 0.9085, 0.08774, 10, 5.704, 0.005865), (0.766, 1.268, 1.111)
SINGLE = {
    2013: ((1.013, 0.01748, 0.4076, 0.06084, 0.1049, 5, 1.622, 0.004045), (0.996, 1.104, 0.936)),
    2015: ((1.815, 0.03061, 0.7135, 0.1065, 0.09124, 18, 0.6226, 0.005947), (0.851, 1.193, 1.056)),
    2018: ((6.379, 0.3463, 8.075, 1.205, 0.07845, 35, 3.131, 0.006013), (0.834, 1.215, 1.063)),
}

# By the year of maturity. Three upfronts in per cent over 500 bp, then two spreads in basis points.
TABLE_1 = {
    2013: [36.10, 1.49, -7.44, 127.20, 54.92],
    2015: [45.52, 8.55, -5.13, 200.01, 80.48],
    2018: [52.94, 14.93, -2.33, 259.85, 105.07],
}
TABLE_2 = {
    2013: [36.78, 2.79, -6.98, 148.44, 57.61],
    2015: [45.80, 8.05, -5.59, 196.29, 81.40],
    2018: [52.52, 14.90, -1.92, 245.97, 100.31],
}
BID_ASKS = {
    2013: [1.06, 1.06, 0.88, 12, 8],
    2015: [1.06, 1.12, 0.88, 12, 8],
    2018: [1.06, 1.12, 0.88, 11.5, 8],
}
INDEX = {2013: (0.0165, 1.02505), 2015: (0.017, 1.03487), 2018: (0.0175, 1.04985)}  # coupon and price


def years(day):
    return (day - TODAY).days / 365


def legs(parameters, slopes, year):
    """ACT/360 with a short first period, accrued paid on default and protection paid at the period's end."""
    clock = mcsim.Clock(knots=[years(date(each, 6, 20)) for each in INDEX], slopes=slopes)
    model = mcsim.JumpCIR(**dict(zip(KEYS, parameters, strict=True)), clock=clock)
    days = [date(y, month, 20) for y in range(2009, year + 1) for month in (3, 6, 9, 12)]
    times = np.array([years(day) for day in days if TODAY < day <= date(year, 6, 20)])
    losses = mcsim.price(
        model,
        [mcsim.Tranche(attach=a, detach=d, maturity=time) for a, d in STRIKES for time in times],
        pool=mcsim.Pool(names=125, recovery=0.4),
        market=mcsim.Market(rate=0),
        conventions=mcsim.Conventions(
            accrual_on_default=False, protection_paid="period-end", frequency="annual"
        ),
        method="analytic",
    )
    lost = np.reshape([each["protection"].value for each in losses.values()], (len(STRIKES), -1))
    rises, discounts = np.diff(lost, prepend=0), np.exp(-times * np.interp(times, *CURVE) / 100)
    gone = (lost - rises / 2) / [*[[1]] * 5, [0.6]]  # the index also loses its recoveries
    return rises @ discounts, (1 - gone) @ (discounts * np.diff(times, prepend=0) * 365 / 360)


def differences(table, year):
    """For the tranches in bid-asks, and for the index in basis points of price."""
    protection, annuity = legs(*(GLOBAL if table is TABLE_1 else SINGLE[year]), year)
    quotes = np.append(100 * (protection - 0.05 * annuity)[:3], 1e4 * (protection / annuity)[3:5])
    coupon, price = INDEX[year]
    return (quotes - table[year]) / BID_ASKS[year], 1e4 * (1 - protection[5] + coupon * annuity[5] - price)


@pytest.mark.parametrize("year", INDEX)
@pytest.mark.parametrize("table", [TABLE_1, TABLE_2], ids=["global", "one maturity"])
def test_the_tables_reproduce(table, year):
    tranches, index = differences(table, year)
    assert np.abs(tranches).max() < 0.1
    assert abs(index) < 35

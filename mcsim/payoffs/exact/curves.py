"""A swap's legs from its expected loss and notional over time, by adaptive quadrature."""

from collections.abc import Callable

import numpy as np

from mcsim.engine.quadrature import integrate
from mcsim.inputs.arrays import Floats, Ints
from mcsim.inputs.errors import NoExactPrice
from mcsim.market.schedule import SAME_TIME, Schedule

Curves = Callable[[Floats], Floats]
"""Two expected values for each of some ascending times, as (time, 2)."""

_POINTS = 6
_TOLERANCE = 3e-7
"""Of the curves' size, for the quadrature's own cautious estimate. The true error is far smaller."""

_NOISE = 1e-10


def legs_from_curves(curves: Curves, schedule: Schedule, knots: Floats) -> Floats:
    """`curves` gives the amount paid so far and the notional gone. Both legs are integrated by parts."""
    dates, rate = schedule.dates, schedule.rate
    paid, gone = curves(dates).T
    discounts, size = schedule.discount(dates), max(np.ptp(paid), np.ptp(gone))
    protection = np.diff(paid) @ discounts[1:]
    annuity = (1 - gone[1:]) @ schedule.coupon_values
    if not (schedule.accrual_on_default or schedule.protection_at_default):
        return np.array([max(protection, 0.0), annuity])

    def integrands(times: Floats) -> Floats:
        so_far = (curves(times) - [paid[0], gone[0]]) * schedule.discount(times)[:, None]
        return so_far[:, [0, 1, 1]] * np.column_stack([rate + 0 * times, 1 + 0 * times, rate * times])

    carry, lost, timed = by_period(integrands, schedule, knots, size).T
    if schedule.protection_at_default:
        protection = (paid[-1] - paid[0]) * discounts[-1] + carry.sum()
    if schedule.accrual_on_default:
        annuity = (1 - gone[0]) * schedule.annuities[0] - (lost * (1 + rate * dates[:-1]) - timed).sum()
    return np.array([max(protection, 0.0), annuity])  # below zero only by rounding


def protection_from_rates(rates: Curves, chance: float, schedule: Schedule, knots: Floats) -> float:
    """`rates` gives the payment a year, and the chance a year of making it, which adds up to `chance`."""

    def integrands(times: Floats) -> Floats:
        payment, made = rates(times).T
        discount = schedule.discount(times) if schedule.protection_at_default else 1.0
        return np.column_stack([payment * discount, made])

    for early in 0, 40:  # unlike a level, a rate can hide a burst between two nodes
        cuts = np.append(knots, schedule.dates[1] / 2 ** np.arange(1, early))
        payments, made = by_period(integrands, schedule, cuts, chance).T
        if abs(made.sum() - chance) <= 1e-6 * chance + 100 * _NOISE:
            discounts = 1.0 if schedule.protection_at_default else schedule.discount(schedule.dates[1:])
            return max(float((payments * discounts).sum()), 0.0)
    raise NoExactPrice("the defaults come in too sudden a burst to tell their order")


def leg_weights(schedule: Schedule, knots: Floats) -> tuple[Floats, Floats, Floats]:
    """Fixed times, and weights on the amount paid and on the notional outstanding then that give the legs.

    They start with the schedule's dates. Panels halve towards the start, where a curve may fall fast.
    """
    dates, rate = schedule.dates, schedule.rate
    early = dates[0] + (dates[1] - dates[0]) / 3.0 ** np.arange(1, 7)
    edges = np.union1d(dates, [*early, *knots[(knots > dates[0]) & (knots < dates[-1])]])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    inside = (edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)).ravel()
    widths = np.outer(np.diff(edges), weights / 2).ravel() * schedule.discount(inside)
    discounts = schedule.discount(dates)

    if schedule.protection_at_default:
        on_paid = np.concatenate([[-discounts[0]], 0 * dates[2:], discounts[-1:], rate * widths])
    else:
        on_paid = np.concatenate([-np.diff([0.0, *discounts[1:], 0.0]), 0 * widths])
    if schedule.accrual_on_default:
        accrued = inside - dates[np.searchsorted(dates, inside) - 1]
        on_outstanding = np.append(0 * dates, widths * (1 - rate * accrued))
    else:
        on_outstanding = np.concatenate([[0.0], schedule.coupon_values, 0 * widths])
    return np.append(dates, inside), on_paid, on_outstanding


def by_period(function: Curves, schedule: Schedule, knots: Floats, size: float) -> Floats:
    dates = schedule.dates
    inside = knots[(knots > dates[0]) & (knots < dates[-1])]
    edges = np.union1d(dates, inside[np.abs(inside[:, None] - dates).min(axis=1) > SAME_TIME / 1e4])
    firsts: Ints = np.searchsorted(edges, dates[:-1])
    tolerance = (_TOLERANCE * size + _NOISE) * min(dates[-1] - dates[0], 1.0)
    return np.add.reduceat(integrate(function, edges, _POINTS, tolerance), firsts)

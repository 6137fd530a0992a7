"""What each event is worth to a swap: computed once a batch, for all trades on one schedule."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcsim.engine.elementary import exp
from mcsim.engine.jit import inlined, kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.payoff import Payoff
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.schedule import Schedule

_CHUNK = 512
"""Events weighed at a time, so that the second pass finds them in the fastest cache."""


class EventWeights(NamedTuple):
    loss: Floats  # today's value of a unit of loss at this event
    notional: Floats  # the annuity forgone with a unit of notional lost at this event
    unpaid: Floats  # by path: the annuity due after the counterparty's default; empty if it has none


class _Periods(NamedTuple):
    """A Schedule for kernels. Entry 0 of each table is the first period, and the last is after maturity."""

    start: float
    maturity: float
    origin: float  # where the first period would start if it were whole
    a_year: float
    rate: float
    accrual_on_default: bool
    protection_at_default: bool
    annuities: Floats
    end_discounts: Floats


@lru_cache(256)
def _periods(schedule: Schedule) -> _Periods:
    return _Periods(
        start=schedule.start,
        maturity=schedule.maturity,
        origin=schedule.maturity - (len(schedule.dates) - 1) / schedule.periods_a_year,
        a_year=float(schedule.periods_a_year),
        rate=schedule.rate,
        accrual_on_default=schedule.accrual_on_default,
        protection_at_default=schedule.protection_at_default,
        annuities=schedule.annuities,
        end_discounts=np.append(schedule.discount(schedule.dates[1:]), 0.0),
    )


@inlined
def _payments_at_default(times: Floats, periods: _Periods, period_of: Ints, weights: EventWeights) -> None:
    last = float(len(periods.annuities) - 1)
    for event in range(len(times)):
        time = times[event]
        period = min(max(np.floor((time - periods.origin) * periods.a_year), 0.0), last)
        covered = (time >= periods.start) & (time < periods.maturity)
        discount = exp(-periods.rate * time) * covered
        accrued = time - max(periods.origin + period * (1 / periods.a_year), periods.start)
        period_of[event] = np.int64(period)
        weights.loss[event] = discount
        weights.notional[event] = -accrued * discount if periods.accrual_on_default else 0.0


@inlined
def _payments_on_dates(times: Floats, periods: _Periods, period_of: Ints, weights: EventWeights) -> None:
    """Apart from the other pass because a table look-up would stop that from vectorising."""
    for event in range(len(times)):
        weights.notional[event] += periods.annuities[np.uint64(period_of[event])]
    if not periods.protection_at_default:
        for event in range(len(times)):
            weights.loss[event] = periods.end_discounts[np.uint64(period_of[event])] * (
                weights.loss[event] > 0
            )


@kernel
def _weigh(layers: Ints, time: Floats, periods: _Periods, period_of: Ints, weights: EventWeights) -> None:
    for first in range(layers[1], layers[-1], _CHUNK):
        times = time[first : min(first + _CHUNK, layers[-1])]
        chunk = EventWeights(weights.loss[first:], weights.notional[first:], weights.unpaid)
        _payments_at_default(times, periods, period_of, chunk)
        _payments_on_dates(times, periods, period_of, chunk)


class SwapPayoff(Payoff):
    """A payoff whose first two legs are protection and annuity on a schedule."""

    def __init__(self, schedule: Schedule, notionals: Sequence[float], largest_loss: float = 1.0) -> None:
        """`notionals` are what each trade has outstanding if nothing more defaults."""
        self.group = self._schedule = schedule
        self.quiet = np.outer(notionals, [0.0, schedule.annuities[0]])
        self.reach = np.tile(
            [largest_loss * schedule.largest_discount, schedule.annuities[0]], (len(notionals), 1)
        )


def weights_of(paths: LossPaths, schedule: Schedule, workspace: Workspace) -> EventWeights:
    def compute() -> EventWeights:
        room = len(paths.time)
        weights = EventWeights(
            workspace.array("loss weight", room), workspace.array("notional weight", room), np.empty(0)
        )
        _weigh(
            paths.layers, paths.time, _periods(schedule), workspace.array("period", _CHUNK, np.int64), weights
        )
        return weights

    return workspace.shared(schedule, compute)


def cut_short(weights: EventWeights, paths: LossPaths, schedule: Schedule, defaults: Floats) -> EventWeights:
    """The weights if nothing is paid from each path's time in `defaults` on."""
    sizes, later = np.diff(paths.layers), slice(paths.layers[1], None)
    path = (np.arange(len(paths.time)) - np.repeat(paths.layers[:-1], sizes))[later]
    coupons_paid = np.searchsorted(schedule.dates[1:], defaults)
    covered_until = defaults if schedule.protection_at_default else schedule.dates[coupons_paid]
    kept = EventWeights(
        np.zeros_like(paths.time), np.zeros_like(paths.time), schedule.annuities[coupons_paid]
    )
    kept.loss[later] = weights.loss[later] * (paths.time[later] < covered_until[path])
    in_time = paths.time[later] < defaults[path]
    kept.notional[later] = (weights.notional[later] - kept.unpaid[path]) * in_time
    return kept

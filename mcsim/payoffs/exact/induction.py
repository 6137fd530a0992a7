"""Backward induction of a swap's two legs on a chain, with no error from time steps."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcsim.engine.chain import Chain, Ladder
from mcsim.engine.piecewise import joined, tabulate
from mcsim.engine.remaining import RemainingLegs
from mcsim.inputs.arrays import Floats
from mcsim.market.schedule import Schedule
from mcsim.payoffs.terms import ANNUITY, PROTECTION


class _Flows(NamedTuple):
    """What each rung of a ladder pays from each state, discounted to the rung's start."""

    ladder: Ladder
    losses: Floats
    lost_notional: Floats
    lost_notional_by_wait: Floats


class _Stretch(NamedTuple):
    """Part of one coupon period, with constant rates."""

    start: float
    end: float
    schedule: Schedule
    period: int
    flows: _Flows

    def step_back(self, rung: int, ends: Floats, legs: Floats) -> Floats:
        """The legs one step before `ends`, from those at `ends`. Legs are (leg, state, column)."""
        flows, schedule = self.flows, self.schedule
        starts = ends - flows.ladder.steps[rung]
        discount = schedule.discount(starts)
        period_start, period_end = schedule.dates[self.period : self.period + 2, None]

        earlier = flows.ladder.transitions[rung] @ legs
        payment_discount = discount if schedule.protection_at_default else schedule.discount(period_end)
        earlier[PROTECTION] += payment_discount * flows.losses[rung]
        if schedule.accrual_on_default:
            accrued = (starts - period_start) * flows.lost_notional[rung] + flows.lost_notional_by_wait[rung]
            earlier[ANNUITY] += discount * accrued
        return earlier


class Induction:
    """`paid` and `outstanding` give a swap's loss and notional in each state, a column for each swap."""

    def __init__(self, chain: Chain, schedule: Schedule, paid: Floats, outstanding: Floats) -> None:
        self._chain, self._schedule, self._paid, self._outstanding = chain, schedule, paid, outstanding

    def legs_at_start(self) -> Floats:
        """Today's value of the legs as (leg, state at the schedule's start, swap)."""
        for _, _, legs in self._backwards():
            earliest = legs
        return earliest

    def remaining(self, states: range, tolerances: tuple[float, float]) -> RemainingLegs:
        """A single swap's legs at all times, each within its tolerance."""
        scales = np.repeat(tolerances, len(states))

        def watched(legs: Floats) -> Floats:
            return np.concatenate(legs[:, states.start : states.stop]) / scales[:, None]

        tables = [
            tabulate(s.step_back, at_end, watched, s.flows.ladder.steps, (s.end, s.start), 1.0)
            for s, at_end, _ in self._backwards()
        ]
        table = joined(tables[::-1])
        table.coefficients[:] *= scales
        return RemainingLegs(states.start, len(states), table)

    def _backwards(self) -> Iterator[tuple[_Stretch, Floats, Floats]]:
        """Each stretch from the last to the first, with the legs just before its end and at its start."""
        schedule = self._schedule
        legs = np.zeros((2, *self._paid.shape))
        flows = None
        for period, dates in reversed(list(enumerate(pairwise(schedule.dates)))):
            legs = legs.copy()
            legs[ANNUITY] += schedule.coupon_values[period] * self._outstanding
            for start, end in reversed(self._chain.stretches(*dates)):
                ladder = self._chain.ladder(start, end)
                if flows is None or flows.ladder is not ladder:
                    flows = self._flows(ladder)
                stretch = _Stretch(start, end, schedule, period, flows)
                at_end, legs = legs, stretch.step_back(0, np.array([end]), legs)
                yield stretch, at_end, legs

    def _flows(self, ladder: Ladder) -> _Flows:
        rate = self._schedule.rate
        loss_rate = rate if self._schedule.protection_at_default else 0.0
        losses, _ = ladder.flows(ladder.generator @ self._paid, loss_rate)
        return _Flows(ladder, losses, *ladder.flows(ladder.generator @ (1 - self._outstanding), rate))

"""What each event is worth to a swap: computed once a batch, for all trades on one schedule."""

from typing import NamedTuple

import numpy as np

from mcsim.engine.jit import kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.payoff import Payoff
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.market.schedule import Schedule


class EventWeights(NamedTuple):
    loss: Floats  # today's value of a unit of loss at this event
    notional: Floats  # the annuity forgone with a unit of notional lost at this event


class _Slots(NamedTuple):
    """Slot 0 is before the start, then come the periods, and the last is after maturity.

    Tables of zeros and ones stand in for branches, which random times would mispredict.
    """

    start: float
    origin: float  # where slot 0 would begin if all slots were whole periods
    periods_a_year: float
    paid_at_once: Floats
    paid_at_end: Floats  # as a discount factor
    annuity: Floats
    accrues: Floats
    accrual_start: Floats


def _slots(schedule: Schedule) -> _Slots:
    periods = len(schedule.dates) - 1
    running = np.pad(np.ones(periods), 1)
    return _Slots(
        start=schedule.start,
        origin=schedule.maturity - (periods + 1) / schedule.periods_a_year,
        periods_a_year=float(schedule.periods_a_year),
        paid_at_once=running * schedule.protection_at_default,
        paid_at_end=np.pad(schedule.discount(schedule.dates[1:]), 1) * (not schedule.protection_at_default),
        annuity=np.append(schedule.annuities[0], schedule.annuities),
        accrues=running * schedule.accrual_on_default,
        accrual_start=np.append(0.0, schedule.dates),
    )


@kernel
def _weigh(times: Floats, discounts: Floats, slots: _Slots, weights: EventWeights) -> None:
    last_slot = float(len(slots.annuity) - 1)
    for event in range(len(discounts)):
        time, discount = times[event], discounts[event]
        position = min(max((time - slots.origin) * slots.periods_a_year, 1.0), last_slot)
        slot = np.uint64(np.int64(position) * (time >= slots.start))
        weights.loss[event] = slots.paid_at_once[slot] * discount + slots.paid_at_end[slot]
        accrued = slots.accrues[slot] * (time - slots.accrual_start[slot])
        weights.notional[event] = slots.annuity[slot] - accrued * discount


class SwapPayoff(Payoff):
    """A payoff whose first two legs are protection and annuity on a schedule."""

    def __init__(self, schedule: Schedule, largest_loss: float = 1.0) -> None:
        self.group = self._schedule = schedule
        self.quiet = np.array([0.0, schedule.annuities[0]])
        self.reach = np.array([largest_loss * schedule.largest_discount, schedule.annuities[0]])
        self._slots = _slots(schedule)

    def _weights(self, paths: LossPaths, workspace: Workspace) -> EventWeights:
        def compute() -> EventWeights:
            events, room = paths.offsets[-1], len(paths.time)
            discounts = workspace.array("discounts", room)[:events]
            self._schedule.discount(paths.time[:events], out=discounts)
            weights = EventWeights(
                workspace.array("loss weight", room), workspace.array("notional weight", room)
            )
            _weigh(paths.time, discounts, self._slots, weights)
            return weights

        return workspace.shared(self._schedule, compute)

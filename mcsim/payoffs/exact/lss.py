"""Exact legs of an LSS: the plain tranche's, less what the cap takes at each possible unwind."""

import numpy as np

from mcsim.engine.remaining import RemainingLegs
from mcsim.inputs.arrays import Floats, Ints
from mcsim.payoffs.exact.by_count import tranche_by_count
from mcsim.payoffs.exact.induction import Induction
from mcsim.payoffs.exact.passage import first_passages
from mcsim.payoffs.exact.tranches import tranche_legs
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.terms import ANNUITY, PROTECTION
from mcsim.payoffs.unwind import LssTerms, ParSearch


def _barrier_defaults(terms: LssTerms, setting: Setting) -> Ints:
    return np.searchsorted(setting.holdings.loss_by_count, terms.barrier.levels)


def unwind_values(terms: LssTerms, setting: Setting) -> RemainingLegs:
    """The plain tranche's remaining legs in every state in which the trade can end."""
    chain, barriers = setting.chain, _barrier_defaults(terms, setting)
    states = range(barriers.min(), min(barriers.max() + chain.largest_move, chain.states))
    tranche = terms.tranche
    return Induction(chain, tranche.schedule, *tranche_by_count(tranche.strikes, setting)).remaining(states)


def lss_legs(terms: LssTerms, setting: Setting) -> Floats:
    remaining, plain = unwind_values(terms, setting), tranche_legs(terms.tranche, setting)
    times, defaults, chances = first_passages(
        setting.chain, terms.barrier.starts, _barrier_defaults(terms, setting), cuts=remaining.table.starts
    )
    triggered = min(max(chances.sum(), 0.0), 1.0)  # rounding may overshoot
    if terms.fully_funded:
        return np.array([*plain, 0.0, triggered, *plain])

    paid = tranche_by_count(terms.tranche.strikes, setting)[0][defaults, 0]
    headroom = (terms.collateral - paid) * terms.tranche.schedule.discount(times)
    protection, annuity = remaining.at(times, defaults)

    def forgone(coupon: float) -> Floats:
        """Where V exceeds the headroom the buyer gets that instead, and pays no more coupons."""
        capped = chances * (protection - coupon * annuity > headroom)
        return np.array([(capped * (protection - headroom)).sum(), (capped * annuity).sum()])

    search = ParSearch(terms.tranche.schedule)
    while not search.settled:
        search.step(*(plain - forgone(search.trial)))
    lost = forgone(terms.coupon)
    gap = max(lost[PROTECTION] - terms.coupon * lost[ANNUITY], 0.0)  # likewise
    return np.array([*(plain - lost), gap, triggered, *(plain - forgone(search.trial))])

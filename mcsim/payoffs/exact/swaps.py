"""Exact legs of the swaps."""

import numpy as np

from mcsim.engine.chain import Chain
from mcsim.inputs.arrays import Floats
from mcsim.market.pool import TIE, Pool, defaulted_by_count, loss_by_count
from mcsim.payoffs.exact.induction import Induction
from mcsim.payoffs.terms import BasketTerms, Strikes, TrancheTerms

_RESETS_AT_ONCE = 128
"""Bounds the memory of a reset forward, which is another tranche for each state at its start."""


def tranche_by_count(strikes: Strikes, pool: Pool, shifts: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The tranche's loss X and outstanding notional, as (defaults, shift of its strikes)."""
    width = strikes.detach - strikes.attach
    loss, defaulted = loss_by_count(pool)[:, None], defaulted_by_count(pool)[:, None]

    def share(depth: Floats) -> Floats:
        return np.where(depth <= TIE, 0.0, np.where(depth >= width - TIE, 1.0, depth / width))

    paid = share(loss - (strikes.attach + shifts))
    if not strikes.amortising:
        return paid, 1 - paid
    top = np.minimum(strikes.detach + shifts, 1 - (defaulted - loss))
    return paid, share(top - np.maximum(strikes.attach + shifts, loss))


def tranche_legs(terms: TrancheTerms, chain: Chain, pool: Pool) -> Floats:
    schedule = terms.schedule
    at_start = chain.distribution(schedule.start)
    if not terms.reset:
        induction = Induction(chain, schedule, *tranche_by_count(terms.strikes, pool))
        return induction.legs_at_start()[:, :, 0] @ at_start

    legs = np.zeros(2)
    possible = np.flatnonzero(at_start)
    for first in range(0, len(possible), _RESETS_AT_ONCE):
        states = possible[first : first + _RESETS_AT_ONCE]
        shifted = tranche_by_count(terms.strikes, pool, loss_by_count(pool)[states])
        by_state = Induction(chain, schedule, *shifted).legs_at_start()
        legs += by_state[:, states, np.arange(len(states))] @ at_start[states]
    return legs


def basket_legs(terms: BasketTerms, chain: Chain, pool: Pool) -> Floats:
    hit = terms.hit_chances(pool.names)[:, None]
    return Induction(chain, terms.schedule, (1 - pool.recovery) * hit, 1 - hit).legs_at_start()[:, 0, 0]

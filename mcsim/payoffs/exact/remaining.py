"""Exact tables of a swap's remaining legs, on a model's small state."""

from mcsim.engine.remaining import RemainingLegs
from mcsim.engine.states import StateSpace
from mcsim.payoffs.exact.induction import Induction
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.terms import TrancheTerms


def remaining_tables(
    terms: TrancheTerms, space: StateSpace, setting: Setting, states: range | None = None
) -> list[RemainingLegs]:
    """One for each of the space's chains, for `states` or else for all."""
    paid, outstanding = terms.strikes.state(space.loss[:, None], space.defaulted[:, None])

    def compute() -> list[RemainingLegs]:
        inductions = (Induction(chain, terms.schedule, paid, outstanding) for chain in space.chains)
        return [each.remaining(states or range(len(paid)), space.tolerances) for each in inductions]

    return setting.memo.once(("remaining", terms, states), compute)

"""Single-name and k-th-to-default swaps, path by path.

The names are alike, so a path does not say which defaulted. Each path is averaged exactly over
all the orders in which they could have: no bias, and far less noise than drawing one.
"""

from mcsim.engine.jit import kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.payoff import Changes, empty_changes
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats, Ints
from mcsim.market.pool import Pool
from mcsim.payoffs.paths.weights import EventWeights, SwapPayoff
from mcsim.payoffs.terms import ANNUITY, PROTECTION, BasketTerms


@kernel
def _value(
    paths: LossPaths, weights: EventWeights, hit_chances: Floats, loss: float, changed: Ints, legs: Floats
) -> int:
    rows = 0
    for path in range(len(changed)):
        first, stop = paths.offsets[path], paths.offsets[path + 1]
        if stop > first and hit_chances[paths.defaults[stop - 1]] > 0:
            protection = annuity = hit = 0.0
            for event in range(first, stop):
                now_hit = hit_chances[paths.defaults[event]]
                protection += (now_hit - hit) * weights.loss[event]
                annuity -= (now_hit - hit) * weights.notional[event]
                hit = now_hit
            legs[PROTECTION, rows], legs[ANNUITY, rows] = loss * protection, annuity
            changed[rows] = path
            rows += 1
    return rows


class BasketPayoff(SwapPayoff):
    def __init__(self, terms: BasketTerms, pool: Pool) -> None:
        self._loss = 1 - pool.recovery
        super().__init__(terms.schedule, largest_loss=self._loss)
        self._hit_chances = terms.hit_chances(pool.names)

    def changes(self, paths: LossPaths, workspace: Workspace) -> Changes:
        changed, legs = empty_changes(paths, 2, workspace)
        weights = self._weights(paths, workspace)
        return Changes(changed, legs, _value(paths, weights, self._hit_chances, self._loss, changed, legs))

"""Single-name and k-th-to-default swaps, path by path.

The names are alike, so a path does not say which defaulted. Each path is averaged exactly over
all the orders in which they could have: no bias, and far less noise than drawing one.
"""

from mcsim.engine.jit import kernel
from mcsim.engine.paths import LossPaths
from mcsim.engine.payoff import Changes, empty_changes
from mcsim.engine.workspace import Workspace
from mcsim.inputs.arrays import Floats
from mcsim.market.pool import Pool
from mcsim.payoffs.paths.layers import layer_of, size_of
from mcsim.payoffs.paths.weights import EventWeights, SwapPayoff
from mcsim.payoffs.terms import ANNUITY, PROTECTION, BasketTerms


@kernel
def _value(paths: LossPaths, weights: EventWeights, hit_chances: Floats, loss: float, legs: Floats) -> int:
    changed = size_of(paths, 1)
    protection, annuity = legs[PROTECTION], legs[ANNUITY]
    for path in range(changed):
        protection[path] = annuity[path] = 0.0
    for layer in range(1, len(paths.most_loss)):
        before, after = layer_of(paths, weights, layer - 1), layer_of(paths, weights, layer)
        for path in range(size_of(paths, layer)):
            hit = hit_chances[after.defaults[path]] - hit_chances[before.defaults[path]]
            protection[path] += hit * loss * after.loss_weight[path]
            annuity[path] -= hit * after.notional_weight[path]
    return changed


class BasketPayoff(SwapPayoff):
    def __init__(self, terms: BasketTerms, pool: Pool) -> None:
        self._loss = 1 - pool.recovery
        super().__init__(terms.schedule, largest_loss=self._loss)
        self._hit_chances = terms.hit_chances(pool.names)

    def changes(self, paths: LossPaths, workspace: Workspace) -> Changes:
        changes, weights = empty_changes(self, paths, workspace), self._weights(paths, workspace)
        changes.changed[0] = _value(paths, weights, self._hit_chances, self._loss, changes.legs[0])
        return changes

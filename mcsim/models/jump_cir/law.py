"""The jump-CIR model's law. Each arrival draws one of the original names, and counts if that is alive."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcsim.engine.amounts import Amounts
from mcsim.engine.law import CountLaw, Distribution, Earlier, TotalsLaw, require_exact_size
from mcsim.inputs.arrays import Floats, Ints
from mcsim.inputs.errors import NoExactPrice
from mcsim.market.holdings import Holdings
from mcsim.models.cox.intensity import CoxIntensity, ModelTime
from mcsim.models.cox.law import NEGLIGIBLE, ArrivalsSince, arrival_law, transform

_USE_EXACT = "use the analytic method"


class Draws:
    """The number of draws, as far as it can leave a name alive."""

    def __init__(
        self, intensity: CoxIntensity, clock: ModelTime, knots: Sequence[float], holdings: Holdings
    ) -> None:
        self.intensity, self.clock, self.knots = intensity, clock, np.array(knots)
        self.survivors, self.share = holdings.names, 1 / holdings.pool._size
        self.size = 64

    def spared(self) -> Floats:
        """The chance that a given name is missed by each number of draws."""
        return np.power(1 - self.share, np.arange(self.size))

    def law(self, times: Floats) -> Floats:
        """As (time, draws). The missing mass is on the default of every name."""
        readings = self.clock.at(times)
        survival = transform(self.intensity, readings, np.array([1 - self.share], complex))[:, 0].real
        # The last time nearly always needs the most, and it is cheap to try alone.
        for part in slice(-1, None), slice(None):
            while True:
                law = arrival_law(self.intensity, readings[part], self.size)
                if (survival[part] - law @ self.spared()).max() < NEGLIGIBLE or self.spared()[
                    -1
                ] < NEGLIGIBLE:
                    break
                self.size += self.size // 2
        return law


class FinitePoolLaw(CountLaw):
    def __init__(self, draws: Draws) -> None:
        require_exact_size(draws.survivors)
        self.knots, self._draws = draws.knots, draws
        self._hits = np.arange(draws.survivors, -1, -1) * draws.share
        self._since: dict[float, ArrivalsSince] = {}

    def counts(self, times: Floats) -> Floats:
        law = self._after(self._draws.law(times), np.zeros(len(times), int))
        law[:, -1] += 1 - law.sum(axis=1)
        return law

    def joint_counts(self, start: float, times: Floats) -> Iterator[Floats]:
        draws = self._draws
        at_start = self.counts(np.append(start, times))[0]  # which also settles how many draws matter
        since = self._since.setdefault(
            start, ArrivalsSince(draws.intensity, float(draws.clock.at(np.array(start))))
        )
        before, rises = since.laws(draws.clock.at(times), draws.size)
        before = self._after(before, np.zeros(len(before), int))
        for rise in rises:
            joint = self._after(before.T @ rise, np.arange(len(at_start)))
            joint[:, -1] += at_start - joint.sum(axis=1)
            yield joint

    def _after(self, draws: Floats, counts: Ints) -> Floats:
        """The law of defaults, row by row, when `draws` follow `counts`, by Horner's rule."""
        law, rows = np.zeros((len(counts), len(self._hits))), np.arange(len(counts))
        for chances in draws.T[::-1]:
            moving = law * self._hits
            law -= moving
            law[:, 1:] += moving[:, :-1]
            law[rows, counts] += chances
        return law


class LargePoolLaw(TotalsLaw):
    """Paulot's section 3.7: given the draws, the defaulted share is taken to be its mean."""

    def __init__(self, draws: Draws) -> None:
        self.knots, self._draws = draws.knots, draws

    def totals(self, times: Floats, amounts: Amounts, earlier: Earlier | None) -> Iterator[Distribution]:
        for law in self._draws.law(times):
            values = sum(amounts.sizes) * np.append(1 - self._draws.spared()[: len(law)], 1.0)
            yield Distribution(values, np.append(law, 1 - law.sum()))

    def for_strike(self, strike: float | None) -> TotalsLaw:
        if strike is None:
            raise NoExactPrice("the large-pool approximation covers neither a basket nor a reset", _USE_EXACT)
        return self

"""The jump-CIR model's law. Each arrival draws one of the original names, and counts if that is alive."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim.engine.amounts import Amounts
from mcsim.engine.law import Affine, CountLaw, Distribution, Earlier, Exposed, TotalsLaw, require_exact_size
from mcsim.inputs.arrays import Complexes, Floats, Ints
from mcsim.inputs.errors import NoExactPrice
from mcsim.market.holdings import Holdings
from mcsim.models.cox.intensity import CoxIntensity, Exposure, ModelTime, Regime
from mcsim.models.cox.law import NEGLIGIBLE, ArrivalsSince, arrival_law, exponents, transform, weighted_law

_USE_EXACT = "use the analytic method"


class Draws(Affine):
    """The number of draws, as far as it can leave a name alive."""

    def __init__(
        self, intensity: CoxIntensity, clock: ModelTime, knots: Sequence[float], holdings: Holdings
    ) -> None:
        self.intensity, self.clock, self.knots = intensity, clock, np.array(knots)
        self.survivors, self.share = holdings.names, 1 / holdings.pool._size
        self.hits, self.size = np.arange(self.survivors, -1, -1) * self.share, 64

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

    def defaults(self, draws: NDArray[Any], counts: Ints | int = 0) -> NDArray[Any]:
        """The law of defaults, row by row, when `draws` follow `counts`, by Horner's rule."""
        law, rows = np.zeros((len(draws), len(self.hits)), draws.dtype), np.arange(len(draws))
        for chances in draws.T[::-1]:
            moving = law * self.hits
            law -= moving
            law[:, 1:] += moving[:, :-1]
            law[rows, counts] += chances
        return law

    def survival(self, start: float, times: Floats) -> tuple[Floats, Floats]:
        z, begin = np.array([1 - self.share], complex), float(self.clock.at(np.array(start)))
        a, b = exponents(self.intensity, begin, self.clock.at(times), z, 0 * z)
        return a[:, 0].real, b[:, 0].real

    def draws_transform(self, time: float, z: Complexes, w: Complexes) -> Complexes:
        return transform(self.intensity, self.clock.at(np.array([time])), z, w)[0]

    def counts_transform(self, time: float, w: Complexes) -> Complexes:
        size = self.law(np.array([time])).shape[1]
        return self.defaults(weighted_law(self.intensity, self.clock.at(np.array([time])), size, w)[0])[
            :, :-1
        ]


class FinitePoolLaw(CountLaw):
    def __init__(self, draws: Draws, exposure: Exposure) -> None:
        require_exact_size(draws.survivors)
        self.knots, self.affine, self._draws = draws.knots, draws, draws
        self._exposure = exposure
        self._since: dict[float, ArrivalsSince] = {}

    def counts(self, times: Floats) -> Floats:
        law = self._draws.defaults(self._draws.law(times))
        law[:, -1] += 1 - law.sum(axis=1)
        return law

    def joint_counts(self, start: float, times: Floats) -> Iterator[Floats]:
        draws = self._draws
        at_start = self.counts(np.append(start, times))[0]  # which also settles how many draws matter
        since = self._since.setdefault(
            start, ArrivalsSince(draws.intensity, float(draws.clock.at(np.array(start))))
        )
        before, rises = since.laws(draws.clock.at(times), draws.size)
        before = draws.defaults(before)
        for rise in rises:
            joint = draws.defaults(before.T @ rise, np.arange(len(at_start)))
            joint[:, -1] += at_start - joint.sum(axis=1)
            yield joint

    def exposed(self, times: Floats) -> Exposed:
        """The counterparty's default ends the process as a wipeout does, in Theorem 1 with e^y = 0."""
        draws, (chance, slope, rate) = self._draws, self._exposure
        readings, size = draws.clock.at(times), draws.law(times).shape[1]

        def ended(share: float) -> CoxIntensity:
            """At the counterparty's default, and at this share of wipeouts."""
            regimes = (
                each._replace(
                    wipeout_slope=share * each.wipeout_slope + slope,
                    wipeout_rate=share * each.wipeout_rate + rate,
                )
                for each in draws.intensity.regimes
            )
            return draws.intensity._replace(regimes=tuple(regimes))

        # Four points on a small circle in w give the law and its slope there, which weighs it by λ.
        typical = draws.intensity.initial + max(
            _typical(each, readings[-1]) for each in draws.intensity.regimes
        )
        w = 0.005 / (1 + typical) * np.exp([0.25j * np.pi, 0.75j * np.pi])
        laws = weighted_law(ended(1), readings, size, w, 1 - chance)
        chances, intensities = (draws.defaults((laws / w[:, None] ** n).real.mean(axis=1)) for n in (0, 1))
        chances[:, -1] += transform(ended(0), readings, np.array([1 - chance], complex))[
            :, 0
        ].real - chances.sum(axis=1)

        regimes = draws.intensity.regimes
        holding = [
            regimes[i] for i in np.searchsorted([each.start for each in regimes[1:]], readings, "right")
        ]
        slopes, rates = np.array([(each.wipeout_slope, each.wipeout_rate) for each in holding]).T[..., None]
        pace = draws.clock.slopes[np.searchsorted(draws.clock.starts[1:], times, "right"), None]
        return Exposed(
            chances,
            pace * (1 - chance) * intensities * draws.hits,
            pace * (slopes * intensities + rates * chances),
        )


def _typical(regime: Regime, time: float) -> float:
    """A high λ."""
    memory = time / (1 + regime.speed * time)
    jumps = sum((1 + shape) * scale * (1 + rate * memory) for rate, shape, scale in regime.jumps)
    return regime.level + regime.volatility**2 * memory + jumps


class LargePoolLaw(TotalsLaw):
    """Paulot's section 3.7: given the draws, the defaulted share is taken to be its mean."""

    def __init__(self, draws: Draws) -> None:
        self.knots, self.affine, self._draws = draws.knots, draws, draws

    def totals(self, times: Floats, amounts: Amounts, earlier: Earlier | None) -> Iterator[Distribution]:
        for law in self._draws.law(times):
            values = sum(amounts.sizes) * np.append(1 - self._draws.spared()[: len(law)], 1.0)
            yield Distribution(values, np.append(law, 1 - law.sum()))

    def for_strike(self, strike: float | None) -> TotalsLaw:
        if strike is None:
            raise NoExactPrice("the large-pool approximation covers neither a basket nor a reset", _USE_EXACT)
        return self

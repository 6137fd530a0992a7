"""The Gaussian copula's law: the trapezoid rule over the factor, which converges faster than any power."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri_exp

from mcsim.engine.independent import Conditional, FactorLaw
from mcsim.engine.law import Law, require_exact_size
from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import NoExactPrice
from mcsim.inputs.fields import percent
from mcsim.market.pool import TIE

_FAR = 8.5
"""Standard deviations, beyond which a normal has under 1e-17."""


class CopulaLaw(FactorLaw):
    def __init__(self, hazards: Floats, correlation: float) -> None:
        require_exact_size(len(hazards))
        self._hazards, self._names = np.unique(hazards, return_inverse=True)
        self._residual = math.sqrt(1 - correlation)
        # Given the factor the loss still varies, which smooths a payoff's kinks over about this step.
        step = min(0.25, 1.1 / math.sqrt(len(hazards))) * self._residual / math.sqrt(correlation + 1e-300)
        factor = np.linspace(-_FAR, _FAR, math.ceil(2 * _FAR / min(step, 0.5)) + 1)
        self._shifts, self._weights = math.sqrt(correlation) * factor, np.exp(-(factor**2) / 2)
        self._weights /= self._weights.sum()

    def given_factor(self, times: Floats, *, flux: bool = False) -> Iterator[Conditional]:
        for time in np.maximum(times, 1e-14) if flux else times:
            thresholds = self._thresholds(time)
            shifts, weights = self._nodes(thresholds)
            distances = (thresholds - shifts[:, None]) / self._residual
            rule = Conditional(weights, ndtr(distances)[:, self._names])
            if flux:
                ratio = np.exp((thresholds**2 - distances**2) / 2 - self._hazards * time) / self._residual
                rule = rule._replace(flux=(weights[:, None] * self._hazards * ratio)[:, self._names])
            yield rule

    def given_factor_since(self, start: float, time: float) -> tuple[Conditional, Floats]:
        thresholds = np.array([self._thresholds(start), self._thresholds(time)])
        shifts, weights = self._nodes(thresholds)
        before, now = ndtr((thresholds[:, None] - shifts[:, None]) / self._residual)[..., self._names]
        return Conditional(weights, now), before

    def _thresholds(self, time: float) -> Floats:
        return np.clip(-ndtri_exp(-self._hazards * time), -30, 30)  # as good as infinite

    def _nodes(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """The rule, with the nodes at which no name's fate is in doubt merged into its two ends."""
        doubtful = thresholds[np.abs(thresholds) < 30]
        margin = _FAR * self._residual
        bounds = [doubtful.min() - margin, doubtful.max() + margin] if len(doubtful) else [0.0, 0.0]
        first, last = np.clip(np.searchsorted(self._shifts, bounds) - [1, 0], 0, len(self._shifts) - 1)
        weights = self._weights[first : last + 1].copy()
        weights[0] += self._weights[:first].sum()
        weights[-1] += self._weights[last + 1 :].sum()
        return self._shifts[first : last + 1], weights


class BaseCorrelationLaws(Law):
    def __init__(
        self, hazards: Floats, strikes: Sequence[float], correlations: Sequence[float], loss: float
    ) -> None:
        """`loss` is the pool's so far."""
        self._loss = loss
        self._hazards, self._strikes, self._correlations = hazards, strikes, correlations
        self._laws: dict[float, CopulaLaw] = {}

    def for_strike(self, strike: float | None) -> Law:
        lowest, highest = self._strikes[0], self._strikes[-1]
        if strike is None:
            raise NoExactPrice(
                "base correlation is only for tranches whose strikes stay put", "give one correlation"
            )
        if self._loss + TIE < strike < 1 and not lowest - 1e-12 <= strike <= highest + 1e-12:
            raise NoExactPrice(
                f"the base correlations run from {percent(lowest)} to {percent(highest)}",
                f"add one at {percent(strike)} to model.correlation",
            )
        # The whole pool's expected loss is the same at any correlation, as is a tranche that has gone.
        correlation = float(np.interp(strike, self._strikes, self._correlations))
        if correlation not in self._laws:
            self._laws[correlation] = CopulaLaw(self._hazards, correlation)
        return self._laws[correlation]

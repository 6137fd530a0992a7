"""The cluster model's law: Panjer's recursion, with the mass beyond the pool put on its last name."""

from collections.abc import Sequence

import numpy as np

from mcsim.engine.chain import Chain
from mcsim.inputs.arrays import Floats

_MOST_EXPECTED = 500
"""Clusters in a step. The recursion starts from e^-expected, which underflows past 700."""


class ClusterChain(Chain):
    def __init__(self, amplitudes: Sequence[int], knots: Sequence[float], rates: Floats, names: int) -> None:
        """`rates` is (stretch up to each knot, amplitude); the last stretch has no end."""
        super().__init__(names, np.array(knots[:-1]), largest_move=max(amplitudes))
        self._rates_by_size = np.zeros((len(knots), self.states))
        for amplitude, column in zip(amplitudes, rates.T, strict=True):
            self._rates_by_size[:, min(amplitude, names)] += column

    def generator(self, regime: int) -> Floats:
        rates = self._rates_by_size[regime]
        generator = _capped_moves(rates, at_least=np.cumsum(rates[::-1])[::-1])
        np.fill_diagonal(generator, 0.0)
        return generator - np.diag(generator.sum(axis=1))

    def transitions(self, regime: int, steps: Floats) -> list[Floats]:
        rates = self._rates_by_size[regime]
        matrices: list[Floats] = []
        for step, law in zip(steps[::-1], _panjer(rates, steps)[::-1], strict=True):
            if rates.sum() * step > _MOST_EXPECTED:
                matrices.append(matrices[-1] @ matrices[-1])
            else:
                beyond = np.maximum(1 - np.cumsum(law[:-1]), 0.0)  # rounding may overshoot 1
                matrices.append(_capped_moves(law, at_least=np.append(1.0, beyond)))
        return matrices[::-1]


def _panjer(rates_by_size: Floats, steps: Floats) -> Floats:
    """P(Z = n) as (step, n), from n P(n) = step Σ_a a rate_a P(n - a)."""
    law = np.zeros((len(steps), len(rates_by_size)))
    law[:, 0] = np.exp(-rates_by_size.sum() * steps)
    weights = np.arange(len(rates_by_size)) * rates_by_size
    for total in range(1, len(rates_by_size)):
        law[:, total] = steps / total * (law[:, :total] @ weights[total:0:-1])
    return law


def _capped_moves(exactly: Floats, at_least: Floats) -> Floats:
    """The matrix that moves up n states by `exactly[n]`, or n to the last state by `at_least[n]`."""
    states = np.arange(len(exactly))
    matrix = np.triu(exactly[states - states[:, None]])
    matrix[:, -1] = at_least[::-1]
    return matrix

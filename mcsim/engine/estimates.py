"""From mean legs to figures with honest errors."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim.inputs.arrays import Floats

UNREACHED = "no path reached"
ALL_ALIKE = "all paths alike"
FEW_PATHS = "few paths"

_FEWEST_PATHS = 10
"""A leg's variance must be worth this many of its most extreme path for its error to be trusted."""


@dataclass(frozen=True)
class Estimate:
    """A figure and its standard error, which is 0 for an analytic one."""

    value: float
    stderr: float

    warning: str | None = None
    """Why `stderr` is only rough: "no path reached", "all paths alike" or "few paths"."""

    bias: float = 0.0
    """If the figure rests on regression: how far other ways of fitting or using that move it."""

    _one_path: float = field(default=0.0, repr=False, compare=False)
    """The most that one more path could move the value."""


class Measure(NamedTuple):
    """A figure computed from mean legs, and its derivative in each of them."""

    value: float
    gradient: Floats
    slack: float = 0.0  # a further error, that the gradient does not show

    def times(self, factor: float) -> "Measure":
        # Adding 0.0 turns -0.0 into 0.0.
        return Measure(factor * self.value + 0.0, factor * self.gradient, abs(factor) * self.slack)


def linear(legs: Floats, weights: dict[int, float]) -> Measure:
    gradient = np.zeros(len(legs))
    gradient[list(weights)] = list(weights.values())
    return Measure(math.fsum(gradient * legs), gradient)


def ratio(legs: Floats, top: int, bottom: int) -> Measure:
    value = float(legs[top] / legs[bottom])
    return Measure(value, linear(legs, {top: 1 / legs[bottom], bottom: -value / legs[bottom]}).gradient)


@dataclass(frozen=True)
class Sample:
    """What a run saw of one payoff's legs."""

    paths: int
    mean: Floats
    scatter: Floats
    lowest: Floats
    highest: Floats
    quiet: Floats
    reach: Floats

    def variants(self, count: int) -> list["Sample"]:
        """The legs of each of a payoff's variants."""
        legs = np.arange(len(self.mean)).reshape(count, -1)
        vectors = self.lowest, self.highest, self.quiet, self.reach
        return [
            Sample(self.paths, self.mean[i], self.scatter[np.ix_(i, i)], *(v[i] for v in vectors))
            for i in legs
        ]

    def estimate(self, measure: Measure) -> Estimate:
        """The delta method, plus one worst-case path for any leg whose variance the sample cannot show."""
        gradient = measure.gradient
        used = gradient != 0
        constant, scarce = used & self._constant, used & self._scarce
        one_path = np.abs(gradient) * self.reach / self.paths

        scatter = max(math.fsum((np.outer(gradient, gradient) * self.scatter).flat), 0.0)  # but for rounding
        stderr = math.sqrt(scatter / (self.paths - 1) / self.paths + one_path[constant | scarce].sum() ** 2)
        stderr, warning = math.hypot(stderr, measure.slack), None
        if constant.any():
            warning = UNREACHED if (self.mean == self.quiet)[constant].any() else ALL_ALIKE
        elif scarce.any():
            warning = FEW_PATHS
        return Estimate(measure.value, stderr, warning, _one_path=float(one_path.sum()))

    @cached_property
    def _constant(self) -> NDArray[np.bool_]:
        return self.highest - self.lowest <= 1e-13 * self.reach

    @cached_property
    def _scarce(self) -> NDArray[np.bool_]:
        """Legs whose variance comes from a few paths, or whose whole total one unseen path could outweigh."""
        farthest = np.maximum(self.highest - self.mean, self.mean - self.lowest)
        total = np.maximum(self.paths * np.abs(self.mean - self.quiet), np.sqrt(self.scatter.diagonal()))
        return (self.scatter.diagonal() < _FEWEST_PATHS * farthest**2) | (total < self.reach)

"""Recoveries that are drawn anew, and independently, at each default."""

import math
from abc import abstractmethod
from typing import Annotated, Literal, Self

from pydantic import model_validator

from mcsim.inputs.errors import InputError
from mcsim.inputs.fields import Level, fraction, percent, require_count, require_total_of_one, sized
from mcsim.inputs.limits import MAX_OUTCOMES
from mcsim.inputs.spec import Spec


class RandomRecovery(Spec):
    kind: str

    @property
    @abstractmethod
    def _mean(self) -> float: ...


class BetaRecovery(RandomRecovery):
    """A Beta distribution, given by its first two moments."""

    kind: Literal["beta"] = "beta"

    mean: Annotated[float, fraction(0.001, 0.999)]
    """The expected recovery."""

    stdev: Annotated[float, fraction(0.001, 1)]
    """Its standard deviation: below √(mean (1 - mean)), which is that of all or nothing."""

    @model_validator(mode="after")
    def _check_spread(self) -> Self:
        widest = 0.999 * math.sqrt(self.mean * (1 - self.mean))
        if self.stdev > widest:
            raise InputError(
                f"a Beta recovery with mean {percent(self.mean)} cannot vary by {percent(self.stdev)}; "
                f'use at most {math.floor(1e4 * widest) / 100:g}%, or kind = "discrete"',
                ("stdev",),
            )
        return self

    @property
    def _mean(self) -> float:
        return self.mean


class DiscreteRecovery(RandomRecovery):
    """One of a few values."""

    kind: Literal["discrete"] = "discrete"

    values: Annotated[tuple[Level, ...], sized(1, MAX_OUTCOMES)]
    """The possible recoveries."""

    probabilities: Annotated[tuple[Level, ...], sized(1, MAX_OUTCOMES)]
    """One for each value. They add up to 1."""

    @model_validator(mode="after")
    def _check_probabilities(self) -> Self:
        require_count(self.probabilities, len(self.values), "recovery", "probabilities")
        require_total_of_one(self.probabilities, "probabilities")
        if self._mean > 0.999:
            raise InputError("the mean recovery is over 99.9%; lower some of these", ("values",))
        return self

    @property
    def _mean(self) -> float:
        return sum(value * chance for value, chance in zip(self.values, self.probabilities, strict=True))


def beta_shapes(mean: float, variance: float) -> tuple[float, float]:
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size

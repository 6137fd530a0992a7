"""The variances that drive the clocks: dv = θ(μ - v) dt + jumps. A clock is the integral of one."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from mcsim.inputs.errors import InputError
from mcsim.inputs.fields import number
from mcsim.inputs.limits import MAX_JUMP_RATE
from mcsim.inputs.spec import Spec

Variance = Annotated[float, number(0, 1e6)]


class Factor(Spec):
    kind: str

    speed: Annotated[float, number(0, 1e3, unit="a year")]
    """θ: how fast the variance reverts."""

    initial: Variance
    """v₀: the variance today."""


class _Stationary(Factor):
    """A variance that reverts to zero, and whose jumps give it a named law with mean a/b."""

    a: Annotated[float, number(0, 1e4)]
    """With b, sets how often the variance jumps."""

    b: Annotated[float, number(1e-3, 1e4)]
    """A rate, not a scale: the larger it is, the smaller the jumps."""


class GammaOU(_Stationary):
    """Jumps come aθ times a year, and are exponential with mean 1/b."""

    kind: Literal["gamma-ou"] = "gamma-ou"

    @model_validator(mode="after")
    def _check_jump_rate(self) -> Self:
        if self.a * self.speed > MAX_JUMP_RATE:
            problem = f"a × speed is {self.a * self.speed:,.6g} jumps a year; keep it to {MAX_JUMP_RATE:,}"
            raise InputError(problem, ("a",))
        return self


class InverseGaussianOU(_Stationary):
    """Jumps above y come θa exp(-b²y/2) / √(2πy) times a year, so small ones are without number."""

    kind: Literal["ig-ou"] = "ig-ou"


class PoissonOU(Factor):
    """Gamma jumps at a rate of their own, about a level."""

    kind: Literal["poisson-ou"] = "poisson-ou"

    level: Variance
    """μ: where the variance reverts to."""

    jump_rate: Annotated[float, number(0, MAX_JUMP_RATE, unit="a year", units=True)]
    """Jumps a year."""

    jump_shape: Annotated[float, number(1e-3, 1e3)]
    """The shape of a jump's gamma law."""

    jump_scale: Annotated[float, number(1e-6, 1e4)]
    """Its scale, 1/b. The mean jump is shape × scale."""


AnyFactor = GammaOU | InverseGaussianOU | PoissonOU

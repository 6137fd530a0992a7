"""The forward-starting tranche."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from mcsim.inputs.errors import InputError
from mcsim.inputs.fields import Flag, number
from mcsim.inputs.limits import MAX_YEARS, MIN_YEARS
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.swap import PoolSwap
from mcsim.payoffs.terms import TrancheTerms
from mcsim.payoffs.tranche import Tranched


class ForwardTranche(Tranched, PoolSwap):
    """Pays a tranche's losses and coupons after `start`. It is valued today."""

    kind: Literal["forward-tranche"] = "forward-tranche"

    start: Annotated[float, number(0, MAX_YEARS, unit="(years)")]
    """Years from today."""

    reset: Flag = False
    """Whether both strikes move up by the pool loss at `start`. If not, earlier losses erode it unpaid."""

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.maturity - self.start < MIN_YEARS * (1 - 1e-9):
            raise InputError(
                f"{self.start:g} is not before maturity, {self.maturity:g}; both count from today, "
                f"so start at least {MIN_YEARS:g} years before maturity",
                ("start",),
            )
        return self

    @property
    def _start(self) -> float:
        return self.start

    def _terms(self, setting: Setting) -> TrancheTerms:
        return TrancheTerms(self._schedule(setting), self._strikes(setting), self.reset)

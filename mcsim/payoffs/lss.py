"""The leveraged super senior."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from mcsim.engine.estimates import Measure, linear, ratio
from mcsim.engine.payoff import Payoff
from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import InputError
from mcsim.inputs.fields import Years, fraction, number, require_increasing, sized
from mcsim.inputs.limits import MAX_KNOTS, MIN_WIDTH, MIN_YEARS
from mcsim.inputs.spec import Spec
from mcsim.market.pool import TIE
from mcsim.market.schedule import SAME_TIME
from mcsim.payoffs.exact.lss import lss_legs, unwind_values
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.terms import ANNUITY, PROTECTION, TrancheTerms
from mcsim.payoffs.tranche import Tranched
from mcsim.payoffs.unwind import AT_TRIALS, GAP, TRIGGERED, Barrier, LssTerms

_TRIGGER_LEVEL = fraction(MIN_WIDTH, 1)


class StepSchedule(Spec):
    """A level that changes over time: levels[i] holds for breaks[i - 1] <= t < breaks[i]."""

    breaks: Annotated[tuple[Years, ...], sized(0, MAX_KNOTS)]
    """Increasing times in years at which the next level takes over."""

    levels: Annotated[tuple[Annotated[float, _TRIGGER_LEVEL], ...], sized(1, MAX_KNOTS + 1)]
    """One more than `breaks`: the first holds from today and the last to maturity."""

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        require_increasing(self.breaks, "breaks", MIN_YEARS)
        if len(self.levels) != len(self.breaks) + 1:
            raise InputError(
                f"has {len(self.levels)} values for {len(self.breaks)} breaks; give one more level than "
                "breaks, as the first holds from today and the last to maturity",
                ("levels",),
            )
        return self


def _read_trigger(value: object) -> object:
    if value is None or isinstance(value, StepSchedule):
        return value
    if isinstance(value, Mapping):
        return StepSchedule(**value)
    if isinstance(value, list | tuple):
        raise InputError('write a step schedule as { breaks = [2, 4], levels = ["4%", "6%", "8%"] }')
    return _TRIGGER_LEVEL.func(value)


class LeveragedSuperSenior(Tranched):
    """A tranche whose seller posts only 1/leverage of its notional, and is unwound at a trigger.

    It also ends when losses use up that collateral. The seller never pays more than it in all.
    """

    _MEASURES: ClassVar = ("pv", "par_spread", "gap_risk", "trigger_probability")

    kind: Literal["lss"] = "lss"

    leverage: Annotated[float, number(1, 1000)]
    """The tranche's notional over the collateral. `coupon` and `notional` are the whole tranche's."""

    loss_trigger: Annotated[float | StepSchedule | None, BeforeValidator(_read_trigger)] = None
    """The trade unwinds as soon as the pool loss is at or above this level."""

    @model_validator(mode="after")
    def _check_breaks(self) -> Self:
        breaks = self._trigger.breaks
        if breaks and breaks[-1] > self.maturity - 2 * SAME_TIME:
            raise InputError(
                f"{breaks[-1]:g} is not before maturity, {self.maturity:g}, so the last level would "
                "never hold; remove this break and that level",
                ("loss_trigger", "breaks", len(breaks) - 1),
            )
        return self

    @property
    def _trigger(self) -> StepSchedule:
        if isinstance(self.loss_trigger, StepSchedule):
            return self.loss_trigger
        # The collateral is gone by the time the whole pool is, so a level of 1 adds nothing.
        return StepSchedule(breaks=(), levels=(self.loss_trigger or 1.0,))

    def _check(self, setting: Setting) -> None:
        if reason := setting.model._why_no_unwind():
            raise InputError(reason)
        if setting.holdings.random_recovery:
            raise InputError(
                "the unwind value is exact only for a fixed recovery; give pool.recovery as a number"
            )
        if setting.holdings.loss >= self._terms(setting).barrier.levels[0]:
            raise InputError(
                "the pool's past loss has already reached the trigger or used up the collateral, "
                "so the trade has ended; remove it, or raise the trigger or attach"
            )

    def _terms(self, setting: Setting) -> LssTerms:
        schedule, collateral = self._schedule(setting), 1 / self.leverage
        collateral_gone = self.attach + collateral * (self.detach - self.attach)
        barrier = Barrier(
            starts=np.array([0.0, *schedule.snapped(np.array(self._trigger.breaks)), self.maturity]),
            levels=np.minimum(self._trigger.levels, collateral_gone) - TIE,
        )
        return LssTerms(TrancheTerms(schedule, self._strikes(setting)), barrier, self.coupon, collateral)

    def _payoff(self, setting: Setting) -> Payoff:
        from mcsim.payoffs.paths.lss import LssPayoff

        terms = self._terms(setting)
        return LssPayoff(terms, unwind_values(terms, setting), setting.holdings)

    def _exact_legs(self, setting: Setting) -> Floats:
        return lss_legs(self._terms(setting), setting)

    def _measures(self, legs: Floats, setting: Setting) -> dict[str, Measure]:
        no_annuity = self._schedule(setting).no_annuity
        # Each trial gives a Newton step, and none of them can land below the root.
        roots = [ratio(legs, i, i + 1) for i in range(AT_TRIALS, len(legs), 2) if legs[i + 1] > no_annuity]
        return {
            "pv": linear(legs, {PROTECTION: 1, ANNUITY: -self.coupon}).times(self._signed_notional),
            **({"par_spread": min(roots, key=lambda root: root.value)} if roots else {}),
            "gap_risk": linear(legs, {GAP: 1}),
            "trigger_probability": linear(legs, {TRIGGERED: 1}),
        }

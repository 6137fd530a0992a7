"""Contracts that swap a running coupon for protection, with no trigger."""

from abc import abstractmethod
from typing import ClassVar

from mcsim.engine.estimates import Measure, linear, ratio
from mcsim.engine.payoff import Payoff
from mcsim.inputs.arrays import Floats
from mcsim.payoffs.exact.tranches import tranche_legs
from mcsim.payoffs.running import Running
from mcsim.payoffs.setting import Setting
from mcsim.payoffs.terms import ANNUITY, PROTECTION, TrancheTerms


class Swap(Running):
    _MEASURES: ClassVar = ("pv", "par_spread", "upfront", "protection", "annuity")

    def _measures(self, legs: Floats, setting: Setting) -> dict[str, Measure]:
        has_par = legs[ANNUITY] > self._schedule(setting).no_annuity
        upfront = linear(legs, {PROTECTION: 1, ANNUITY: -self.coupon})
        return {
            "pv": upfront.times(self._signed_notional),
            **({"par_spread": ratio(legs, PROTECTION, ANNUITY)} if has_par else {}),
            "upfront": upfront,
            "protection": linear(legs, {PROTECTION: 1}),
            "annuity": linear(legs, {ANNUITY: 1}),
        }


class PoolSwap(Swap):
    """A swap on a slice of the pool's loss."""

    @abstractmethod
    def _terms(self, setting: Setting) -> TrancheTerms: ...

    def _payoff(self, setting: Setting) -> Payoff:
        from mcsim.payoffs.paths.tranche import TranchePayoff

        return TranchePayoff([self._terms(setting)], setting.holdings)

    def _exact_legs(self, setting: Setting) -> Floats:
        return tranche_legs(self._terms(setting), setting)

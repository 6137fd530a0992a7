"""What contracts with a running coupon have in common."""

from typing import Annotated

from mcsim.engine.estimates import Measure
from mcsim.inputs.errors import InputError
from mcsim.inputs.fields import Flag, fraction
from mcsim.inputs.limits import MIN_YEARS
from mcsim.inputs.spec import given
from mcsim.market.conventions import PERIODS_A_YEAR, Conventions, Frequency, ProtectionPaid
from mcsim.market.schedule import Schedule
from mcsim.payoffs.contract import Contract
from mcsim.payoffs.exact.risky import no_risky_formula
from mcsim.payoffs.setting import Setting

Coupon = Annotated[float, fraction(0, 1, below=True, usual=("bp", "%"))]


class Running(Contract):
    accrual_on_default: Flag | None = None
    amortise_recoveries: Flag | None = None
    protection_paid: ProtectionPaid | None = None
    frequency: Frequency | None = None
    """These four override the scenario's Conventions."""

    counterparty_risk: Flag | None = None
    """Whether to report a risky value too. By default, if the model has a counterparty."""

    @property
    def _start(self) -> float:
        return 0.0

    def _conventions(self, setting: Setting) -> Conventions:
        own = {key: getattr(self, key) for key in Conventions.model_fields}
        return setting.conventions.replace(**given(own))

    def _schedule(self, setting: Setting) -> Schedule:
        conventions = self._conventions(setting)
        return Schedule(
            start=self._start,
            maturity=self.maturity,
            periods_a_year=PERIODS_A_YEAR[conventions.frequency],
            accrual_on_default=conventions.accrual_on_default,
            protection_at_default=conventions.protection_paid == "at-default",
            rate=setting.market.rate,
        )

    def _check(self, setting: Setting) -> None:
        if self._LOOKS_MIDWAY and (reason := setting.model._why_no_dynamics()):
            raise InputError(reason)
        for measure in self.expected or ():
            if not self._can_report(measure, setting):
                raise InputError(
                    "with these terms the trade has no such figure; remove it", ("expected", measure)
                )
        if self.counterparty_risk and not setting.model._has_counterparty():
            problem = 'this needs a "jump-cir" model with a counterparty; add that, or remove this key'
            raise InputError(problem, ("counterparty_risk",))

    def _can_report(self, measure: str, setting: Setting) -> bool:
        return measure in self._MEASURES or self._exposed(setting)

    def _require_start_before_maturity(self, key: str) -> None:
        if self.maturity - self._start < MIN_YEARS * (1 - 1e-9):
            raise InputError(
                f"{self._start:g} is not before maturity, {self.maturity:g}; both count from today, "
                f"so make it at least {MIN_YEARS:g} years before maturity",
                (key,),
            )

    def _exposed(self, setting: Setting) -> bool:
        return setting.model._has_counterparty() and self.counterparty_risk is not False

    def _require_unexposed(self, setting: Setting) -> None:
        if self._exposed(setting):
            raise no_risky_formula()

    def _risky_measures(self, value: Measure, adjustment: Measure, setting: Setting) -> dict[str, Measure]:
        """From the buyer's value of a unit of notional, and what the counterparty's default takes from it."""
        risky = Measure(value.value - adjustment.value, value.gradient - adjustment.gradient)
        measures = (
            {"risky_pv": risky, "counterparty_adjustment": adjustment} if self._exposed(setting) else {}
        )
        return {name: measure.times(self._signed_notional) for name, measure in measures.items()}

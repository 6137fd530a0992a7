"""What contracts with a running coupon have in common."""

from typing import Annotated

from mcsim.inputs.fields import Flag, fraction
from mcsim.inputs.spec import given
from mcsim.market.conventions import PERIODS_A_YEAR, Conventions, Frequency, ProtectionPaid
from mcsim.market.schedule import Schedule
from mcsim.payoffs.contract import Contract
from mcsim.payoffs.setting import Setting


class Running(Contract):
    coupon: Annotated[float, fraction(0, 1, below=True, usual=("bp", "%"))] = 0.0
    """The running spread that the buyer pays, a year."""

    accrual_on_default: Flag | None = None
    amortise_recoveries: Flag | None = None
    protection_paid: ProtectionPaid | None = None
    frequency: Frequency | None = None
    """These four override the scenario's Conventions."""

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

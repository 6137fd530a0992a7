"""Payment conventions on which desks and papers differ."""

from typing import Literal

from mcsim.inputs.fields import Flag
from mcsim.inputs.spec import Spec

ProtectionPaid = Literal["at-default", "period-end"]
Frequency = Literal["monthly", "quarterly", "semiannual", "annual"]

PERIODS_A_YEAR: dict[Frequency, int] = {"monthly": 12, "quarterly": 4, "semiannual": 2, "annual": 1}


class Conventions(Spec):
    """Defaults for every trade, which may override each with the same key. They start as the market's."""

    accrual_on_default: Flag = True
    """Whether the premium accrued on lost notional is paid at the default."""

    amortise_recoveries: Flag = True
    """Whether recoveries retire the capital structure from the top."""

    protection_paid: ProtectionPaid = "at-default"
    """When a loss is paid: at once, or on the next coupon date."""

    frequency: Frequency = "quarterly"
    """How often coupons are paid."""

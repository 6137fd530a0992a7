"""Payment conventions on which desks and papers differ."""

from typing import Annotated, Literal

from mcsim.inputs.fields import Flag, whole
from mcsim.inputs.spec import Spec

ProtectionPaid = Literal["at-default", "period-end"]
Frequency = Literal["monthly", "quarterly", "semiannual", "annual"]
DayCount = Literal["ACT/360", "ACT/365F"]
FirstCoupon = Literal["full", "short"]
SettlementDays = Annotated[int, whole(0, 10)]

FOR_DATES = "first_coupon", "settlement_days"
"""The conventions that mean nothing without a calendar."""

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

    day_count: DayCount | None = None
    """How coupons accrue. By default ACT/360 on a dated trade, and otherwise plain years."""

    first_coupon: FirstCoupon | None = None
    """Of a dated trade: by default "full", with the accrued part refunded; or "short", from today."""

    settlement_days: SettlementDays | None = None
    """Business days until a dated trade's upfront is paid. By default 3."""

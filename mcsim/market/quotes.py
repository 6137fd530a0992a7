"""Market quotes, and the standard conversion between a quoted spread and an upfront."""

import datetime
import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import model_validator

from mcsim.inputs.errors import InputError, located
from mcsim.inputs.fields import Flag, Level, fraction, number, percent
from mcsim.inputs.spec import Spec, given
from mcsim.inputs.times import TIME, Years
from mcsim.market.conventions import Conventions
from mcsim.market.dates import business_days_after, coupon_dates
from mcsim.market.market import Market
from mcsim.market.schedule import Schedule, schedule_of
from mcsim.market.spreads import SPREAD
from mcsim.market.standard import flat_hazard, flat_legs

UPFRONT = fraction(-1, 1.5, usual=("%", "bp"))


class Quote(Spec):
    """The market's price of the index, of a tranche, or of a CDS on one of a pool of alike names."""

    kind: Literal["index", "tranche", "cds"]
    attach: Level | None = None
    detach: Level | None = None
    maturity: Years

    quoted_as: Literal["spread", "upfront"]
    """A spread is a par spread. With a coupon, it is the standard model's way to state an upfront."""

    mid: Annotated[float, UPFRONT]

    bid_ask: Annotated[float, fraction(0, 1, usual=("bp", "%"))] | None = None
    """The whole width, from bid to ask."""

    coupon: Annotated[float, SPREAD] | None = None
    """The running spread that goes with an upfront."""

    accrual_on_default: Flag | None = None
    """Overrides the scenario's convention."""

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        for key in "attach", "detach":
            if self.kind == "tranche" and getattr(self, key) is None:
                raise InputError("a tranche needs both attach and detach; add this", (key,))
        strikes = self.attach or 0.0, 1.0 if self.detach is None else self.detach
        if self.kind != "tranche" and strikes != (0, 1):
            raise InputError(
                f'only a tranche has strikes; remove them, or make this {self.kind} a "tranche"', ("detach",)
            )
        if strikes[0] >= strikes[1]:
            raise InputError(f"{percent(strikes[0])} is not below detach; swap the two", ("attach",))
        if self.quoted_as == "upfront" and self.coupon is None:
            raise InputError("an upfront needs its running coupon; add it, even if it is 0", ("coupon",))
        if self.quoted_as == "spread" and not 0 <= self.mid < 1:
            raise InputError("a spread is from 0 to below 100%; correct it, or quote an upfront", ("mid",))
        if self.quoted_as == "spread" and (self.bid_ask or 0) > 20 * self.mid + 0.002:
            raise InputError("this is over 20 times the spread itself; check its unit", ("bid_ask",))
        if self.quoted_as == "spread" and self.kind == "tranche" and self.coupon not in (None, 0, self.mid):
            raise InputError(
                "a tranche's spread is all running; remove this, or quote an upfront", ("coupon",)
            )
        return self

    @property
    def _label(self) -> str:
        what = (
            f"{100 * (self.attach or 0):g}-{100 * (self.detach or 1):g}%"
            if self.kind == "tranche"
            else self.kind
        )
        return f"{what} {f'{self.maturity:g}y' if isinstance(self.maturity, float) else self.maturity}"


@dataclass(frozen=True)
class StandardModel:
    """One flat hazard rate links a quoted spread to a clean upfront, paid at settlement."""

    schedule: Schedule
    severity: float
    coupon: float

    def hazard(self, coupon: float, upfront: float = 0.0) -> float:
        hazard = flat_hazard(
            self.schedule, self.severity, coupon, upfront * self.schedule.settlement_discount
        )
        if math.isinf(hazard):
            raise InputError(
                f"no hazard rate gives a price this {'high' if hazard > 0 else 'low'}; "
                "check it and the recovery"
            )
        return hazard

    def upfront(self, spread: float) -> float:
        protection, annuity = flat_legs(self.schedule, self.hazard(spread))
        return (self.severity * protection - self.coupon * annuity) / self.schedule.settlement_discount

    def spread(self, upfront: float) -> float:
        protection, annuity = flat_legs(self.schedule, self.hazard(self.coupon, upfront))
        return self.severity * protection / annuity


@dataclass(frozen=True)
class Conversion:
    """A standard CDS quoted both ways. Amounts are in money, and the buyer pays those that are positive."""

    spread: float
    upfront: float
    """Clean, per unit of notional, and paid at settlement."""

    hazard_rate: float
    pv: float
    """The upfront in money, valued today."""

    accrued: float
    accrued_amount: float
    cash_amount: float
    """The upfront in money less the accrued amount."""

    maturity: datetime.date
    settlement_date: datetime.date
    coupon_dates: tuple[datetime.date, ...]
    """From the last one up to the valuation date, to the last one before maturity."""


class _Contract(Spec):
    market: Market
    maturity: Years
    coupon: Annotated[float, SPREAD]
    recovery: Annotated[float, fraction(0, 1, below=True)]
    spread: Annotated[float, SPREAD] | None = None
    upfront: Annotated[float, UPFRONT] | None = None
    notional: Annotated[float, number(1e-9, 1e18)]


def convert_quote(
    market: Market,
    /,
    *,
    maturity: datetime.date | str,
    coupon: float | str,
    recovery: float | str,
    spread: float | str | None = None,
    upfront: float | str | None = None,
    notional: float = 1.0,
) -> Conversion:
    """Turn a quoted `spread` into an `upfront`, or the reverse, as ISDA's standard model does."""
    cds = _Contract(**given(locals()))
    if (spread is None) == (upfront is None):
        raise InputError("give either spread or upfront, and not both")
    with located("maturity"):
        end = TIME.func(cds.market._table_years(cds.maturity, "maturity"))
        schedule = schedule_of(0.0, end, Conventions(), cds.market)
        if (days := schedule.calendar) is None:
            raise InputError("a standard contract is dated; give a date or a tenor, and a valuation_date")
    model = StandardModel(schedule, 1 - cds.recovery, cds.coupon)
    with located("spread" if upfront is None else "upfront"):
        quoted = model.spread(cds.upfront or 0.0) if cds.spread is None else cds.spread
        clean = model.upfront(quoted) if cds.upfront is None else cds.upfront
    accrued = cds.coupon * schedule.accrued_today
    return Conversion(
        spread=quoted,
        upfront=clean,
        hazard_rate=model.hazard(quoted),
        pv=cds.notional * clean * schedule.settlement_discount,
        accrued=accrued,
        accrued_amount=cds.notional * accrued,
        cash_amount=cds.notional * (clean - accrued),
        maturity=days.maturity,
        settlement_date=business_days_after(days.today, days.settlement_days),
        coupon_dates=tuple(coupon_dates(days.today, days.maturity)),
    )

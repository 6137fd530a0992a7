"""Today's date, and discounting."""

import datetime
import os
from functools import cached_property
from typing import Annotated, Self

from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from mcsim.inputs.arrays import Floats
from mcsim.inputs.errors import InputError, located, shown
from mcsim.inputs.spec import Spec
from mcsim.inputs.times import Date, Day, Tenor, read_date
from mcsim.market.curve import RATE, DiscountCurve
from mcsim.market.dates import standard_maturity
from mcsim.market.rates import Forwards


def _not_a_file(value: object) -> object:
    if isinstance(value, str | os.PathLike):
        raise InputError(f"only a scenario file can name a file here; pass load_curve({shown(str(value))})")
    return value


class Market(Spec):
    """The interest rates that discount every cash flow, and the date from which times count."""

    valuation_date: Annotated[datetime.date, BeforeValidator(read_date)] | None = None
    """With it, any time may be a date or a tenor."""

    rate: Annotated[float, RATE] | None = None
    """Flat and continuously compounded. It may be zero or negative."""

    curve: Annotated[DiscountCurve | None, BeforeValidator(_not_a_file)] = None
    """In place of `rate`."""

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.rate is None and self.curve is None:
            raise InputError("this key is required; add it, or a curve", ("rate",))
        if self.rate is not None and self.curve is not None:
            raise InputError("there is also a curve; remove one of the two", ("rate",))
        _ = self._forwards
        return self

    @cached_property
    def _forwards(self) -> Forwards:
        with located("curve"):
            return self.curve._forwards(self._table_years) if self.curve else Forwards((self.rate or 0.0,))

    def _discount(self, times: ArrayLike) -> Floats:
        return self._forwards.discount(times)

    def _years(self, time: Date | Tenor, key: str = "") -> Day:
        """A tenor is calendar time from today, except that a maturity is the standard contract's."""
        today = self.valuation_date
        if today is None:
            raise InputError(
                f"{shown(time)} needs market.valuation_date; add that, or give a number of years"
            )
        if isinstance(time, Tenor):
            return Day.of(standard_maturity(today, time) if key == "maturity" else time.after(today), today)
        return Day.of(read_date(time), today)

    def _table_years(self, time: object, key: str = "") -> float:
        """For curves and quotes, whose tenors are plain years if there is no valuation date."""
        if isinstance(time, Tenor) and self.valuation_date is None:
            return time.years
        if isinstance(time, Date | Tenor):
            return self._years(time, key)
        assert isinstance(time, float)
        return time

"""The discount curve, as users give it."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from mcsim.inputs.errors import InputError, located
from mcsim.inputs.fields import fraction, number, percent, require_count, sized
from mcsim.inputs.limits import MAX_KNOTS, MAX_YEARS
from mcsim.inputs.spec import Spec
from mcsim.inputs.times import AS_WRITTEN, time_from
from mcsim.market.rates import Forwards

RATE = fraction(-0.2, 0.5, below=True)
DISCOUNT_FACTOR = number(1e-12, 1e4, units=True)
PILLAR = time_from(0, 2 * MAX_YEARS)


class DiscountCurve(Spec):
    """Forward rates are flat between its points, as in ISDA's model, and the last goes on."""

    times: Annotated[tuple[Annotated[float, PILLAR, AS_WRITTEN], ...], sized(1, MAX_KNOTS)]
    """Years, dates or tenors, in any order."""

    zero_rates: Annotated[tuple[Annotated[float, RATE], ...], sized(1, MAX_KNOTS)] | None = None
    """One for each time, on ACT/365F."""

    discount_factors: Annotated[tuple[Annotated[float, DISCOUNT_FACTOR], ...], sized(1, MAX_KNOTS)] | None = (
        None
    )
    """Or else these."""

    compounding: Literal["continuous", "annual"] | None = None
    """Of the zero rates. By default continuous."""

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if (self.zero_rates is None) == (self.discount_factors is None):
            raise InputError("give either zero_rates or discount_factors, and not both")
        if self.compounding and self.discount_factors:
            raise InputError("this is for zero rates; remove it", ("compounding",))
        for key in "zero_rates", "discount_factors":
            require_count(getattr(self, key), len(self.times), "time", key)
        return self

    def _forwards(self, years: Callable[[object], float]) -> Forwards:
        times = np.empty(len(self.times))
        for place, time in enumerate(self.times):
            with located("times", place):
                times[place] = PILLAR.func(years(time))
        if self.zero_rates:
            logs = times * (np.log1p(self.zero_rates) if self.compounding == "annual" else self.zero_rates)
        else:
            logs = -np.log(self.discount_factors or ())

        rates: list[float] = []
        knots, before, last = [0.0], "today", 0.0
        for place in np.argsort(times, kind="stable").tolist():
            span, written = times[place] - knots[-1], self.times[place]
            if times[place] == 0 and abs(logs[place]) < 1e-12:
                continue
            if span < 1e-6:
                problem = f"{written} is the same time as {before}; keep one point for each time"
                raise InputError(problem if rates else "today's discount factor must be 1", ("times", place))
            if abs(rate := float((logs[place] - last) / span)) > 1:
                problem = f"the forward rate from {before} to {written} is {percent(round(rate, 2))}"
                raise InputError(f"{problem}; check the values and units of those points", ("times", place))
            rates.append(rate)
            knots.append(float(times[place]))
            before, last = str(written), logs[place]
        if not rates:
            raise InputError("there is no point after today; add one", ("times",))
        return Forwards(tuple(rates), tuple(knots[1:-1]))

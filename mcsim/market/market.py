"""Discounting."""

from typing import Annotated

from mcsim.inputs.fields import fraction
from mcsim.inputs.spec import Spec


class Market(Spec):
    """The interest rate that discounts every cash flow."""

    rate: Annotated[float, fraction(-0.2, 0.5, below=True)]
    """Flat and continuously compounded. It may be zero or negative."""

"""Files of zero rates or discount factors."""

import os
from pathlib import Path
from typing import Any, Literal

from mcsim.files.days import read_times
from mcsim.files.numbers import Numbers, as_fractions, as_rates
from mcsim.files.tables import blaming, read_table
from mcsim.inputs.errors import about_file
from mcsim.market.curve import DiscountCurve

_COLUMNS = {
    "date": ("maturity", "maturity date", "pillar", "tenor", "term", "time", "years"),
    "zero_rate": ("zero", "zero rates", "rate", "spot rate"),
    "discount_factor": ("discount factors", "discount", "df"),
}


def load_curve(
    path: str | os.PathLike[str], /, *, compounding: Literal["continuous", "annual"] | None = None
) -> DiscountCurve:
    """Read a discount curve, as CSV or .xlsx. Anything wrong or ambiguous raises InputError."""
    with about_file(path):
        table = read_table(Path(path), _COLUMNS)
        times, cells = table.require("date"), table.require("zero_rate", "discount_factor")
        key, numbers = (
            "zero_rates" if "zero_rate" in table.columns else "discount_factors",
            Numbers(table, _COLUMNS),
        )
        values = numbers.read(cells, as_rates if key == "zero_rates" else as_fractions)
        for cell in cells:
            if cell.blank:
                raise cell.error("this is empty; fill it in, or remove the row")
        fields: dict[str, Any] = {
            "times": read_times(times, numbers),
            key: list(values.values()),
            "compounding": compounding,
        }
        with blaming(lambda at: (times if at[0] == "times" else cells)[int(at[1])] if len(at) > 1 else None):
            return DiscountCurve(**fields)
